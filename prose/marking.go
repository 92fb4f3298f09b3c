package prose

import "fmt"

// MarkMode is the way that a radio expects to be told a packet's [Priority].
type MarkMode string

// The modes. The empty mode is the same as MarkNone.
const (
	MarkDSCP         MarkMode = "dscp"          // the upper six bits of the traffic class
	MarkTrafficClass MarkMode = "traffic-class" // the whole octet
	MarkNone         MarkMode = "none"
)

const maxDSCP = 63

// Marking maps priorities to the IPv4 type of service or IPv6 traffic class.
type Marking struct {
	Mode   MarkMode
	Values [8]uint8 // the value for priority p is Values[p-1]
}

// Validate reports an unknown mode, or a value that the mode cannot carry.
func (m Marking) Validate() error {
	switch m.Mode {
	case MarkDSCP:
		for i, v := range m.Values {
			if v > maxDSCP {
				return fmt.Errorf("priority %d has DSCP %d, but a DSCP is 0 to %d", i+1, v, maxDSCP)
			}
		}
	case MarkTrafficClass, MarkNone, "":
	default:
		return fmt.Errorf("unknown marking %q: use %q, %q or %q", m.Mode, MarkDSCP, MarkTrafficClass, MarkNone)
	}
	return nil
}

// octet returns the traffic class for p, where 0 is that of an unmarked packet.
func (m Marking) octet(p Priority) uint8 {
	if p == 0 || p > lowestPriority {
		return 0
	}
	switch m.Mode {
	case MarkDSCP:
		return m.Values[p-1] << 2
	case MarkTrafficClass:
		return m.Values[p-1]
	default:
		return 0
	}
}
