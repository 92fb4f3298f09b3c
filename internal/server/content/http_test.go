package content

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"mcagent/internal/onwire"
)

func FuzzReadUpload(f *testing.F) {
	contentType, data := (&onwire.Body{Info: &onwire.Info{Type: onwire.PrivateFD}, Payload: []byte("the file")}).Marshal()
	f.Add(contentType, data)
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		_, content, err := readUpload(contentType, bytes.NewReader(data))
		if err == nil {
			_, _ = io.Copy(io.Discard, content)
		} else if !errors.As(err, new(Refusal)) {
			t.Errorf("%v has no status", err)
		}
	})
}
