package mikey

import (
	"time"

	"mcagent/internal/keys/eccsi"
)

// payloadType is the value of a "next payload" octet (RFC 3830 6.1).
type payloadType uint8

const (
	payloadSign      payloadType = 4
	payloadTime      payloadType = 5
	payloadPolicy    payloadType = 10
	payloadRand      payloadType = 11
	payloadIdentity  payloadType = 14 // IDR, RFC 6043 6.6
	payloadExtension payloadType = 21
	payloadSAKKE     payloadType = 26 // RFC 6509 4.2
)

// role says whom an IDR payload names (RFC 6043, RFC 6509 and TS 33.180).
type role uint8

const (
	roleSenderURI   role = 1
	roleReceiverURI role = 2
	roleSenderKMS   role = 6
	roleReceiverKMS role = 7
	roleSenderUID   role = 8
	roleReceiverUID role = 9
)

// The common header (RFC 3830 6.1).
const (
	version       = 1
	dataTypeSAKKE = 26
	prfHMACSHA256 = 1

	mapSRTP    = 0
	mapEmpty   = 1
	mapGeneric = 2
)

// Fields of the payloads.
const (
	timeNTPUTC = 0
	timeNTP    = 1

	identityTypeURI = 1

	sakkeParameterSet = 1
	sakkeSchemeUID    = 2
	// sakkeSize is the length of R and H. Some senders drop a leading zero of H.
	sakkeSize = 273

	extensionKeyParameters = 7

	// signHeader is signature type 2, ECCSI, above the 12 bits of its length.
	signHeader = 2<<12 | eccsi.SignatureSize
)

// unixEpoch is 1970 in NTP's seconds since 1900.
const unixEpoch = 2208988800

// toNTP rounds the fraction up, so that fromNTP gives the same nanosecond back.
func toNTP(t time.Time) uint64 {
	fraction := (uint64(t.Nanosecond())<<32 + 1e9 - 1) / 1e9
	return uint64(t.Unix()+unixEpoch)<<32 | fraction
}

// fromNTP reads seconds with a clear top bit as after the wrap in 2036.
func fromNTP(stamp uint64) time.Time {
	seconds := int64(stamp >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-unixEpoch, int64(uint64(uint32(stamp))*1e9>>32)).UTC()
}
