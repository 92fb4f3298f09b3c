package msrp

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"
)

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it cannot fail for this process
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// move also reports the processor time of both ends, which a busy machine disturbs less.
func move(b *testing.B, send func(size int64, body io.Reader)) {
	const size = 256 << 20
	block := noise(1 << 20)
	b.SetBytes(size)
	before := processorTime()
	for b.Loop() {
		blocks := make([]io.Reader, size/len(block))
		for i := range blocks {
			blocks[i] = strings.NewReader(block)
		}
		send(size, io.MultiReader(blocks...))
	}
	b.ReportMetric(float64(b.N)*size/1e6/(processorTime()-before).Seconds(), "MB/cpu-s")
}

func BenchmarkFile(b *testing.B) {
	overMSRP := func(cfg Config) func(*testing.B) {
		return func(b *testing.B) {
			sink := drain{make(chan error, 1)}
			from, _ := connect(b, client(b, cfg), server(b, cfg), Media{}, nil, func(string, int64) (Sink, error) { return sink, nil })
			move(b, func(size int64, body io.Reader) {
				check(b, from.Send(b.Context(), Message{ContentType: "video/mp4", Size: size, Body: body}))
				check(b, <-sink.ended)
			})
		}
	}
	b.Run("TCP", overMSRP(Config{}))
	b.Run("TLS", overMSRP(Config{TLS: selfSigned()}))
	b.Run("HTTPS for comparison", func(b *testing.B) {
		s := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }))
		defer s.Close()
		move(b, func(_ int64, body io.Reader) {
			response, err := s.Client().Post(s.URL, "video/mp4", body)
			check(b, err)
			check(b, response.Body.Close())
		})
	})
}
