package msrp

import (
	"bytes"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

const paths = "To-Path: msrp://b.example:7777/iau39;tcp\nFrom-Path: msrp://a.example:7654/jshA7;tcp\n"

func sendWith(body string) string {
	return crlf("MSRP d93kswow SEND\n"+paths+"Message-ID: 12339sdqwer\nByte-Range: 1-*/*\nContent-Type: text/plain\n\n") + body + crlf("\n-------d93kswow$\n")
}

func readFrame(r *frameReader) (h *head, body []byte, err error) {
	if h, err = r.head(); err == nil {
		err = r.body(func(data []byte) error { body = append(body, data...); return nil })
	}
	return h, body, err
}

func TestRFC4975_6_1_URIComparison(t *testing.T) {
	base := must(parseURI("msrp://[2001:db8::1]:2855/aB;tcp"))
	for text, same := range map[string]bool{
		"MSRP://bob@[2001:DB8:0::1]:2855/aB;TCP;x=y": true,
		"msrps://[2001:db8::1]:2855/aB;tcp":          false,
		"msrp://[2001:db8::1]/aB;tcp":                false,
		"msrp://[2001:db8::1]:2855/ab;tcp":           false,
	} {
		equal(t, text, must(parseURI(text)).equal(base), same)
	}
	for _, text := range []string{"", "sip:a@b", "msrp://a:1/s", "msrp://a:70000/s;tcp", "msrp://a:1/s;sctp", "msrp://:1/s;tcp"} {
		if _, err := parseURI(text); err == nil {
			t.Errorf("%q is taken", text)
		}
	}
}

func TestRFC4975_7_1_WhatResemblesAnEndLineIsContent(t *testing.T) {
	for _, content := range []string{"", "\r\n", "------d93kswow$\r\n", "a\r\n-------other$\r\nb", "a\r\n-------d93kswowX\r\n", "a\r\n-------d93kswow$x",
		"a\r\n-------d93kswow", "a-------d93kswow$\r\n", strings.Repeat("\r\n-------d93kswow", 9000)} {
		for _, split := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.OneByteReader} {
			r := newFrameReader(split(strings.NewReader(sendWith(content) + sendWith("next"))))
			for _, want := range []string{content, "next"} {
				if _, body, err := readFrame(r); err != nil || string(body) != want {
					t.Errorf("got %.40q and %v, want %.40q", body, err, want)
				}
			}
		}
	}
}

func TestRFC4975_7_1_TransactionAvoidsTheContent(t *testing.T) {
	draws := []string{"aaaa", "bbbb"}
	id := newTransaction([]byte("x\r\n-------aaaa$\r\n"), func() (id string) { id, draws = draws[0], draws[1:]; return id })
	equal(t, "the ID", id, "bbbb")
}

var wellFormed = []string{
	sendWith("Hi, I'm Alice!"),
	crlf("MSRP d93kswow 200 OK\n" + paths + "-------d93kswow$\n"),
	crlf("MSRP dkei38sd REPORT\n" + paths + "Message-ID: 12339sdqwer\nByte-Range: 1-106/106\nStatus: 000 200 OK\n-------dkei38sd$\n"),
}

func rewrite(h *head, body []byte, flag byte) []byte {
	return h.appendEnd(append(h.encode(), body...), flag)
}

func TestRFC4975_9_FramesAreWrittenAsTheyAreRead(t *testing.T) {
	for _, frame := range wellFormed {
		h, body, err := readFrame(newFrameReader(strings.NewReader(frame)))
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "the frame", string(rewrite(h, body, flagEnd)), frame)
	}
}

func FuzzFrame(f *testing.F) {
	for _, frame := range wellFormed {
		f.Add([]byte(frame))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		whole := newFrameReader(bytes.NewReader(input))
		h, body, err := readFrame(whole)
		_, slowBody, slowErr := readFrame(newFrameReader(iotest.OneByteReader(bytes.NewReader(input))))
		if (err == nil) != (slowErr == nil) || err == nil && !bytes.Equal(body, slowBody) {
			t.Fatalf("the result depends on how the input is split: %v, %v", err, slowErr)
		}
		if err != nil || len(input) > maxHead/2 {
			return
		}
		again, sameBody, err := readFrame(newFrameReader(bytes.NewReader(rewrite(h, body, whole.flag))))
		if err != nil || again.span != h.span || again.message != h.message || !bytes.Equal(sameBody, body) {
			t.Fatalf("it reads back as %+v, %v", again, err)
		}
	})
}
