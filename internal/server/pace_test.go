package server

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A pipeListener gives one connection.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error   { close(l); return nil }
func (l pipeListener) Addr() net.Addr { return new(net.TCPAddr) }

func TestOnlyATransferThatStallsIsCutOff(t *testing.T) {
	const pieces, size = 3, 64 << 10
	for pause, want := range map[time.Duration]int64{stall - time.Second: pieces * size, stall + time.Second: 0} {
		synctest.Test(t, func(t *testing.T) {
			web := &http.Server{ReadTimeout: stall, WriteTimeout: stall, Handler: paced(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if n, err := io.Copy(io.Discard, r.Body); err == nil {
					for range n {
						_, _ = w.Write(make([]byte, size))
					}
				}
			}))}
			near, far := net.Pipe()
			listener := make(pipeListener, 1)
			listener <- far
			var tasks sync.WaitGroup
			defer tasks.Wait()
			defer web.Close()
			tasks.Go(func() { _ = web.Serve(listener) })
			tasks.Go(func() {
				_, _ = io.WriteString(near, "POST / HTTP/1.1\r\nHost: post\r\nContent-Length: "+strconv.Itoa(pieces)+"\r\n\r\n")
				for range pieces {
					time.Sleep(pause)
					_, _ = io.WriteString(near, "x")
				}
			})
			response, err := http.ReadResponse(bufio.NewReader(near), nil)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			var got int64
			for ; err == nil; time.Sleep(pause) {
				var n int64
				n, err = io.CopyN(io.Discard, response.Body, size)
				got += n
			}
			if got != want {
				t.Errorf("with pauses of %v, %d octets came", pause, got)
			}
		})
	}
}
