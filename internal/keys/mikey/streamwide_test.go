package mikey

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mcagent/internal/keys/eccsi"
	"mcagent/internal/keys/sakke"
)

// record is one run of "name: value" lines in Streamwide's published vectors.
type record map[string]string

// streamwide returns the records that have the named field, of which there must
// be count.
func streamwide(t *testing.T, field string, count int) []record {
	t.Helper()
	folder := os.Getenv("MCAGENT_SAMPLES")
	if folder == "" {
		t.Skip("MCAGENT_SAMPLES does not name a folder with Streamwide's vectors")
	}
	text, err := os.ReadFile(filepath.Join(folder, "streamwide-mikey-sakke-vectors.md"))
	check(t, err)

	records := []record{{}}
	for line := range strings.Lines(strings.ReplaceAll(string(text), "generated uid", "uid:")) {
		if name, value, ok := strings.Cut(line, ":"); ok {
			records[len(records)-1][strings.Trim(name, " *")] = strings.TrimSpace(value)
		} else {
			records = append(records, record{})
		}
	}
	records = slices.DeleteFunc(records, func(r record) bool { return r[field] == "" })
	if len(records) != count {
		t.Fatalf("%d records have %s, want %d", len(records), field, count)
	}
	return records
}

// octets decodes the first of the named fields that r has.
func (r record) octets(t *testing.T, names ...string) []byte {
	t.Helper()
	i := slices.IndexFunc(names, func(name string) bool { return r[name] != "" })
	if i < 0 {
		t.Fatalf("the record has none of %q", names)
	}
	b, err := hex.DecodeString(r[names[i]])
	check(t, err)
	return b
}

func (r record) number(t *testing.T, name string) uint64 {
	t.Helper()
	n, err := strconv.ParseUint(r[name], 10, 64)
	check(t, err)
	return n
}

func TestStreamwideUIDs(t *testing.T) {
	for _, r := range streamwide(t, "uid", 5) {
		period := Period{r.number(t, "key_period"), r.number(t, "key_period_offset"), r.number(t, "current_key_period_no")}
		if got := NewUID(r["uri"], r["kms_uri"], period); got != UID(r.octets(t, "uid")) {
			t.Errorf("%+v: UID = %x, want %s", period, got, r["uid"])
		}
	}
}

type streamwideUser struct {
	uid       UID
	period    Period
	signing   *eccsi.PrivateKey
	receiving *sakke.PrivateKey
}

// streamwideUsers validates the UID and both keys of each user.
func streamwideUsers(t *testing.T, kms record, kpak *eccsi.PublicKey, z *sakke.PublicKey) map[string]streamwideUser {
	t.Helper()
	users := map[string]streamwideUser{}
	for _, r := range streamwide(t, "UserUri", 4) {
		period := Period{kms.number(t, "UserKeyPeriod"), kms.number(t, "UserKeyOffset"), r.number(t, "KeyPeriodNo")}
		uid := NewUID(r["UserUri"], kms["KmsUri"], period)
		if uid != UID(r.octets(t, "UserID")) {
			t.Fatalf("the UID of %s is %x", r["UserUri"], uid)
		}
		signing, err := eccsi.NewPrivateKey(kpak, uid[:], r.octets(t, "UserSigningKeySSK"), r.octets(t, "UserPubTokenPVT"))
		check(t, err)
		receiving, err := sakke.NewPrivateKey(z, uid[:], r.octets(t, "UserDecryptKey"))
		check(t, err)
		check(t, receiving.Validate())
		users[r["UserUri"]] = streamwideUser{uid, period, signing, receiving}
	}
	return users
}

func TestStreamwideMessages(t *testing.T) {
	kms := streamwide(t, "KmsUri", 1)[0]
	kpak, err := eccsi.NewPublicKey(kms.octets(t, "PubAuthKey"))
	check(t, err)
	z, err := sakke.NewPublicKey(kms.octets(t, "PubEncKey"))
	check(t, err)
	users := streamwideUsers(t, kms, kpak, z)

	for i, r := range streamwide(t, "I-MESSAGE", 4) {
		t.Run(strconv.Itoa(i+1), func(t *testing.T) {
			sender, receiver := users[r["Initiator URI"]], users[r["Responder URI"]]
			b, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(r["I-MESSAGE"], "mikey "))
			check(t, err)
			m, err := Parse(b)
			check(t, err)
			check(t, m.Verify(kpak))
			if m.Sender != sender.uid || m.Receiver != receiver.uid ||
				m.SenderKMS != kms["KmsUri"] || m.ReceiverKMS != kms["KmsUri"] ||
				m.Rand != [16]byte(r.octets(t, "GMK-RAND", "CSK-RAND", "PCK-RAND")) ||
				uint64(m.Time.Unix()+unixEpoch)/sender.period.Length != sender.period.Number ||
				len(m.KeyParameters) == 0 {
				t.Errorf("wrong fields in %+v", fields(*m))
			}
			// The last message's GUK-ID is not published.
			if i < 3 && m.KeyID != binary.BigEndian.Uint32(r.octets(t, "GUK-ID", "CSK-ID", "PCK-ID")) {
				t.Errorf("KeyID = %08x", m.KeyID)
			}

			key, err := receiver.receiving.Decapsulate(m.Encapsulated)
			check(t, err)
			if key != [16]byte(r.octets(t, "GMK", "CSK", "PCK")) {
				t.Errorf("key = %x", key)
			}
			encapsulated, err := z.Encapsulate(receiver.uid[:], key)
			check(t, err)
			if !bytes.Equal(encapsulated, m.Encapsulated) {
				t.Errorf("Encapsulate = %x, want %x", encapsulated, m.Encapsulated)
			}

			if r["PCK"] != "" {
				ours, err := m.Sign(seeded(), sender.signing)
				check(t, err)
				if want := withoutOptionalPayloads(b); !bytes.HasPrefix(ours, want) {
					t.Errorf("Sign = %x, want it to start %x", ours, want)
				}
			}
		})
	}
}

// withoutOptionalPayloads cuts the policy, the extension and the signature's
// value out of Streamwide's PCK message, and mends the chain of payload types.
func withoutOptionalPayloads(b []byte) []byte {
	const receiverKMS, policy, key, extension, sign = 141, 170, 202, 480, 552
	cut := slices.Concat(b[:policy], b[key:extension], b[sign:sign+2])
	cut[receiverKMS], cut[policy] = b[policy], b[extension]
	return cut
}
