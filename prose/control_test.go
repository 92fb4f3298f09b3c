package prose

import (
	"bytes"
	"testing"

	"mcagent/internal/lab"
)

func TestMarkingIsValidated(t *testing.T) {
	for marking, valid := range map[Marking]bool{
		{}: true,
		{Mode: MarkDSCP, Values: [8]uint8{7: 63}}:          true,
		{Mode: MarkDSCP, Values: [8]uint8{7: 64}}:          false,
		{Mode: MarkTrafficClass, Values: [8]uint8{7: 255}}: true,
		{Mode: "tos"}: false,
	} {
		if err := marking.Validate(); (err == nil) != valid {
			t.Errorf("%+v: %v", marking, err)
		}
	}
}

func FuzzParseArrival(f *testing.F) {
	f.Add(appendSource(make([]byte, 0, controlSpace), lab.IPv4(1), 2))
	f.Add(appendTrafficClass(appendSource(make([]byte, 0, controlSpace), lab.IPv6(1), 2), ipv6, 1))
	f.Fuzz(func(_ *testing.T, control []byte) { parseArrival(bytes.Clone(control)) })
}
