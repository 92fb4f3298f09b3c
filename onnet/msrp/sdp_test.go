package msrp

import (
	"strings"
	"testing"
	"time"
)

var fileOffer = crlf(`v=0
o=alice 2890844526 2890844526 IN IP4 192.0.2.17
s=-
c=IN IP4 192.0.2.17
t=0 0
m=audio 49170 RTP/AVP 0
m=message 7394 TCP/MSRP *
a=sendonly
a=path:msrp://192.0.2.17:7394/q8w2n5;tcp
a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-file
a=setup:actpass
a=file-selector:name:"floor %222%22.jpg" type:image/jpeg size:4092 hash:sha-1:72:24:5F
a=file-transfer-id:Q6LMoGymJdh0IKIg
a=file-date:creation:"Mon, 15 May 2006 15:01:31 +0300"
`)

func TestRFC5547_AnswerMirrorsTheFile(t *testing.T) {
	offer := must(ParseSDP([]byte(fileOffer)))
	file := *offer.File
	equal(t, "the date", file.Created.UTC(), time.Date(2006, 5, 15, 12, 1, 31, 0, time.UTC))
	file.Created = time.Time{}
	equal(t, "the file", file, File{Name: `floor "2".jpg`, Type: "image/jpeg", Size: 4092, HashAlgorithm: "sha-1",
		Hash: []byte{0x72, 0x24, 0x5F}, TransferID: "Q6LMoGymJdh0IKIg"})
	answer := string(must(client(t, Config{}).Answer(offer, Media{}, nil)).SDP())
	for _, want := range []string{"m=audio 0 RTP/AVP 0\nm=message 9 TCP/MSRP *\na=recvonly\n", "a=setup:active\n", "a=accept-types:*\n"} {
		equal(t, want, strings.Contains(answer, crlf(want)), true)
	}
	equal(t, "the file in the answer", strings.HasSuffix(answer, fileOffer[strings.Index(fileOffer, "a=file-selector"):]), true)
	equal(t, "CEMA unasked", strings.Contains(answer, "msrp-cema"), false)
}

func TestFileNameStaysAName(t *testing.T) {
	file := &File{Name: "Étage 100% \"2\"\r\na=inactive size:7/.."}
	offer := must(ParseSDP(must(client(t, Config{}).Offer(Media{File: file}, nil)).SDP()))
	equal(t, "the name", offer.File.Name, file.Name)
	equal(t, "the direction", offer.Direction, SendReceive)
}

func TestUnusableSDPIsRefused(t *testing.T) {
	e := client(t, Config{})
	for _, change := range [][2]string{{"message 7394", "message 0"}, {"a=path", "a=x"}, {"TCP/MSRP", "TCP/TLS/MSRP"}, {"size:4092", "size:-1"},
		{"actpass", "sometimes"}, {"actpass", "active"}, {"a=sendonly", "a=fingerprint:sha-1 00:11"}, {"v=0", "hello"}} {
		offer, err := ParseSDP([]byte(strings.Replace(fileOffer, change[0], change[1], 1)))
		if err == nil {
			_, err = e.Answer(offer, Media{}, nil)
		}
		if err == nil {
			t.Errorf("%q is taken", change[1])
		}
	}
}

func FuzzSDP(f *testing.F) {
	f.Add([]byte(fileOffer))
	e := client(f, Config{})
	f.Fuzz(func(t *testing.T, text []byte) {
		offer, err := ParseSDP(text)
		if err != nil {
			return
		}
		if s, err := e.Answer(offer, Media{}, nil); err == nil {
			defer s.Close()
			if answer, err := ParseSDP(s.SDP()); err == nil && !answer.path[0].equal(s.local.path[0]) {
				t.Errorf("the offer has changed the answer's path: %s", s.SDP())
			}
		}
	})
}
