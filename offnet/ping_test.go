package offnet

import (
	"bytes"
	"testing"

	"mcagent/mcdata"
)

func FuzzEcho(f *testing.F) {
	f.Add(appendEcho([]byte("12345678"), Route{3, []mcdata.UserInfoID{{1}, {2}}}))
	f.Add([]byte("12345678\x02\xFF"))
	f.Fuzz(func(t *testing.T, content []byte) {
		if echo, err := parseEcho(content); err == nil && !bytes.HasPrefix(content, appendEcho(content[:tokenSize], echo.Out)) {
			t.Errorf("%x reads as %+v", content, echo)
		}
	})
}
