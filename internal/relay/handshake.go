// Package relay is the UE-to-network relay (TS 23.303 4.4.3): a vehicle in coverage
// joins a handset's TCP connection on the sidelink to one of the fleet's servers.
// TLS and the handset's token pass through it unread. docs/gateway.md has the wire format.
package relay

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"slices"
	"time"
)

const (
	version   = 1
	nonceSize = 16
	// patience bounds the handshake, with the relay's own connecting.
	patience = 10 * time.Second
)

// A Key is a fleet key.
type Key [16]byte

// A verdict is the relay's answer.
type verdict byte

const (
	joined verdict = iota
	notServed
	unreachable
)

// Why a relay did not join a connection.
var (
	ErrNotServed   = errors.New("the relay does not lead to that server")
	ErrUnreachable = errors.New("the relay cannot reach the server")
)

var errStranger = errors.New("the other end does not have the fleet's key")

// proof ties a key to both nonces and the target. The label tells the two directions apart.
func proof(key Key, label string, transcript ...[]byte) []byte {
	mac := hmac.New(sha256.New, key[:])
	mac.Write(append([]byte("mcagent relay "+label), slices.Concat(transcript...)...))
	return mac.Sum(nil)
}

func read(r io.Reader, n int) ([]byte, error) {
	b := make([]byte, n)
	_, err := io.ReadFull(r, b)
	return b, err
}

// Join asks the relay at the other end of conn for a target, which is a host and
// a port. After nil, conn leads there. Otherwise the caller closes it.
func Join(ctx context.Context, conn net.Conn, key Key, target string) error {
	if len(target) > math.MaxUint8 {
		return ErrNotServed
	}
	_ = conn.SetDeadline(time.Now().Add(patience)) // a connection that refuses is closed, and fails below
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	greeting, err := read(conn, 1+nonceSize)
	if err != nil {
		return fmt.Errorf("awaiting the relay's greeting: %w", err)
	} else if greeting[0] != version {
		return fmt.Errorf("the relay speaks version %d", greeting[0])
	}
	request := make([]byte, nonceSize)
	rand.Read(request)
	request = append(append(request, byte(len(target))), target...)
	if _, err := conn.Write(slices.Concat(request, proof(key, "request", greeting, request))); err != nil {
		return fmt.Errorf("asking the relay: %w", err)
	}
	answer, err := read(conn, 1+sha256.Size)
	switch {
	case err != nil:
		return fmt.Errorf("awaiting the relay's answer: %w", err)
	case !hmac.Equal(answer[1:], proof(key, "answer", greeting, request, answer[:1])):
		return errStranger
	case verdict(answer[0]) == notServed:
		return ErrNotServed
	case verdict(answer[0]) != joined:
		return ErrUnreachable
	}
	return conn.SetDeadline(time.Time{})
}

// challenge returns the target of a handset that has one of the keys, and the way to answer it.
func challenge(conn net.Conn, keys []Key) (target string, answer func(verdict) error, err error) {
	greeting := make([]byte, 1+nonceSize)
	rand.Read(greeting)
	greeting[0] = version
	if _, err := conn.Write(greeting); err != nil {
		return "", nil, err
	}
	head, err := read(conn, nonceSize+1)
	if err != nil {
		return "", nil, err
	}
	length := int(head[nonceSize])
	rest, err := read(conn, length+sha256.Size)
	if err != nil {
		return "", nil, err
	}
	request := slices.Concat(head, rest[:length])
	for _, key := range keys {
		if hmac.Equal(rest[length:], proof(key, "request", greeting, request)) {
			return string(rest[:length]), func(v verdict) error {
				code := []byte{byte(v)}
				_, err := conn.Write(append(code, proof(key, "answer", greeting, request, code)...))
				return err
			}, nil
		}
	}
	return "", nil, errStranger
}
