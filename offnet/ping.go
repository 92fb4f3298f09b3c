package offnet

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// A ping is a fleeting item of a message's class, so it is signed and relayed as a
// message is. Nothing repairs it, so it shows the loss that catch-up hides.
const (
	// Each echo crosses the whole fleet, so they are rationed.
	echoEvery = 50 * time.Millisecond
	echoBurst = time.Second
)

// A Route is the way that an item took.
type Route struct {
	Hops   int
	Relays []mcdata.UserInfoID // in order; on a very long route, only the first
}

// An Echo is the answer to a ping.
type Echo struct {
	From      mcdata.ID
	Token     uint64
	Out, Back Route
}

// Ping asks a user's device for an [Echo] with the same token.
func (e *Engine) Ping(now time.Time, to mcdata.ID, token uint64) error {
	return e.publishTraced(now, itemBody(itemPing, to, binary.BigEndian.AppendUint64(nil, token)))
}

func (e *Engine) publishTraced(now time.Time, body []byte) error {
	if !e.catchup.Room(prose.Message) {
		return ErrBusy
	}
	_, err := e.catchup.Publish(now, catchup.Item{Class: prose.Message, Fleeting: true, Traced: true, Body: body, Born: now})
	return err
}

const tokenSize = 8

func (e *Engine) answerPing(now time.Time, it catchup.Item, content []byte) error {
	if len(content) < tokenSize || !it.Fleeting {
		return catchup.ErrMalformed
	}
	if !e.echoes.Allow(now, echoEvery, echoBurst) {
		return ErrOverload
	}
	body := itemBody(itemEcho, it.Origin, appendEcho(content[:tokenSize], Route{it.Hops, it.Trail}))
	if e.publishTraced(now, body) != nil {
		return ErrOverload
	}
	return nil
}

func appendEcho(token []byte, out Route) []byte {
	b := append(slices.Clip(token), byte(min(out.Hops, math.MaxUint8)), byte(len(out.Relays)))
	for _, relay := range out.Relays {
		b = append(b, relay[:]...)
	}
	return b
}

func parseEcho(content []byte) (Echo, error) {
	const header, relaySize = tokenSize + 2, len(mcdata.UserInfoID{})
	if len(content) < header || len(content) < header+relaySize*int(content[header-1]) {
		return Echo{}, catchup.ErrMalformed
	}
	echo := Echo{Token: binary.BigEndian.Uint64(content), Out: Route{Hops: int(content[tokenSize])}}
	for relay := range slices.Chunk(content[header:][:relaySize*int(content[header-1])], relaySize) {
		echo.Out.Relays = append(echo.Out.Relays, mcdata.UserInfoID(relay))
	}
	return echo, nil
}

func (e *Engine) receiveEcho(it catchup.Item, content []byte) error {
	echo, err := parseEcho(content)
	if err == nil {
		echo.From, echo.Back = it.Origin, Route{it.Hops, it.Trail}
		e.out.Echoes = append(e.out.Echoes, echo)
	}
	return err
}
