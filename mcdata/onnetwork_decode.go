package mcdata

import "bytes"

// DecodeOnNetwork reads a binary body of a SIP request: an [*SDSSignalling], a
// [*DataPayload], an [*SDSNotification], an [*FDSignalling], an [*FDNotification],
// an [*FDNetworkNotification], or one of these inside a [*Protected] or a
// [*Signed]. Any other type it reads as [DecodeMessage] does. The result shares
// no memory with body.
func DecodeOnNetwork(body []byte) (Message, error) {
	if len(body) == 0 || !Type(body[0]&typeMask).OnNetwork() {
		return DecodeMessage(body)
	}
	var m Message
	d := &decoder{b: bytes.Clone(body), at: 1}
	switch t := Type(body[0] & typeMask); {
	case body[0]&authenticatedBit != 0:
		m = d.signed(0)
	case body[0]&protectedBit != 0:
		m = d.protected(t)
	case t == typeSDSSignalling:
		m = d.sdsSignalling()
	case t == typeDataPayload:
		m = d.dataPayload()
	case t == typeFDSignalling:
		m = d.fdSignalling()
	case t == typeSDSNotification:
		m = (*SDSNotification)(d.notification())
	case t == typeFDNotification:
		n := &FDNotification{Status: FileStatus(d.kind(uint8(FileDeferred)))}
		d.report(&n.About)
		m = n
	default:
		deleted, about := d.kind(fileDeleted) == fileDeleted, new(Notification)
		d.report(about)
		m = &FDNetworkNotification{deleted, about.Time, about.Conversation, about.ID}
	}
	if d.err != nil {
		return nil, d.err
	}
	return m, nil
}

// kind reads a notification type, which counts from 1.
func (d *decoder) kind(last uint8) uint8 {
	kind := d.octet("notification type")
	if kind < 1 || kind > last {
		d.fail(d.at-1, "notification type", ErrReserved)
	}
	return kind
}

func (d *decoder) heading(m *SDS) {
	m.Time, m.Conversation, m.ID = d.date(), d.uuid("conversation ID"), d.uuid("message ID")
}

// elements reads the optional part into m, but for the elements that take claims.
func (d *decoder) elements(m *SDS, take func(iei byte, value []byte) bool) {
	for d.more() {
		switch iei, value := d.element(); {
		case d.err != nil, take(iei, value):
		case iei == ieiSender:
			m.Sender = d.id("sender", value)
		default:
			d.sdsElement(m, iei, value)
		}
	}
}

func (d *decoder) sdsSignalling() *SDSSignalling {
	m := new(SDS)
	d.heading(m)
	d.elements(m, func(iei byte, _ []byte) bool { return iei == ieiPayload || iei == ieiSecurity })
	return (*SDSSignalling)(m)
}

func (d *decoder) dataPayload() *DataPayload {
	m := new(SDS)
	d.octet("number of payloads") // the payloads that are present count
	d.elements(m, func(iei byte, value []byte) bool {
		if iei == ieiHeading && len(value) >= headingSize {
			(&decoder{b: value}).heading(m)
		}
		return iei == ieiHeading
	})
	if len(m.Payloads) == 0 && len(m.Security) == 0 {
		d.fail(d.at, "payload", ErrNoPayload)
	}
	return (*DataPayload)(m)
}

// fdSignalling leaves URL empty unless the first payload is one: that is for the
// server to refuse, with the standard's warning.
func (d *decoder) fdSignalling() *FDSignalling {
	m := new(FDSignalling)
	d.heading(&m.About)
	d.elements(&m.About, func(iei byte, value []byte) bool {
		switch iei {
		case ieiFileRequest:
			m.WantReport = value[0]&0x0F == 1
		case ieiMandatory:
			m.Mandatory = value[0]&0x0F == 1
		case ieiFileMetadata:
			m.Description = validText(value)
		default:
			return false
		}
		return true
	})
	if all := m.About.Payloads; len(all) > 0 && all[0].Type == FileURL {
		m.URL, m.About.Payloads = validText(all[0].Data), append([]Payload(nil), all[1:]...)
	}
	return m
}
