package server

import (
	"io"
	"net/http"
	"time"
)

// stall is how long a client may go without sending or taking any of a body.
const stall = time.Minute

// paced bounds each wait for the client, and not the request, so that a file may take as long as it needs.
// Setting a deadline fails only where reading or writing will.
func paced(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		r = r.WithContext(r.Context())
		r.Body = pacedBody{r.Body, control}
		next.ServeHTTP(pacedWriter{w, control}, r)
		_ = control.SetWriteDeadline(time.Now().Add(stall))
	})
}

type pacedBody struct {
	io.ReadCloser
	control *http.ResponseController
}

func (b pacedBody) Read(p []byte) (int, error) {
	deadline := time.Now().Add(stall)
	_, _ = b.control.SetReadDeadline(deadline), b.control.SetWriteDeadline(deadline) // the first read may write "100 Continue"
	return b.ReadCloser.Read(p)
}

type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w pacedWriter) Write(p []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(stall))
	return w.ResponseWriter.Write(p)
}
