package mcdata

// A Field is some octets of a datagram, and what the standard calls them.
type Field struct {
	Offset int
	Name   string
	Value  []byte
}

// The names of the octets that frame an element.
const (
	ieiField    = "IEI"
	lengthField = "length"
)

// Fields is [Decode] for people: it also returns the fields that it read, as far
// as it came. They share memory with the datagram.
func Fields(datagram []byte) (Message, []Field, error) {
	var fields []Field
	d := decoder{b: datagram, fields: &fields}
	if d.octet("carrier") != carrier {
		return nil, nil, &DecodeError{0, "carrier", ErrOtherService}
	}
	m, err := d.message()
	return m, fields, err
}

var elementNames = [0x80]string{
	ieiReplyTo: "in reply to", ieiApplication: "application ID", ieiSender: "sender", ieiMetadata: "metadata",
	ieiPayload: "payload", ieiSecurity: "security parameters", ieiGroup: "group", ieiRecipient: "recipient",
	ieiExtendedApp: "extended application ID", ieiLocation: "user location", ieiOrganization: "organization",
}

func elementName(iei byte) string {
	if int(iei) < len(elementNames) && elementNames[iei] != "" {
		return elementNames[iei]
	}
	return "other element"
}
