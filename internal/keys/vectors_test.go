package keys

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"mcagent/mcdata"
)

type vector struct {
	Name      string `json:"name"`
	DPPK      string `json:"dppk"`
	Payload   string `json:"protected_payload"`
	Plaintext string `json:"plaintext"`
}

func (v vector) check(t *testing.T) {
	t.Helper()
	secret, _ := hex.DecodeString(v.DPPK)
	wire, _ := hex.DecodeString(v.Payload)
	p, err := mcdata.DecodeProtected(wire)
	if err != nil {
		t.Fatalf("%s: %v", v.Name, err)
	}
	plain, err := newDPCK(secret, p.KeyID).Open(nil, p.IV[:], p.Ciphertext, p.AssociatedData())
	if got := hex.EncodeToString(plain); err != nil || got != v.Plaintext {
		t.Errorf("%s opens as %q (%v), want %s", v.Name, got, err, v.Plaintext)
	}
}

func TestTS33180_F_1_5_PublishedVector(t *testing.T) {
	vector{
		Name: "the key parameters of Streamwide's PCK message",
		DPPK: "b4c96b703acd5c1bf7d4cc45068d9965",
		Payload: "43" + "0000000001" + "00000000" + "00" + "01" + "f6f4156f58542961cbca8fb10e66f167" + "16992638" +
			"00" + "0021" + "a53540022efcccb3685058953c68c1cb1e0df54f6071c3e2425d5e8828852e6f01",
		Plaintext: "0100000001000000000000000000000000",
	}.check(t)
}

func TestTS33180_8_5_4_StreamwidePayloads(t *testing.T) {
	dir := os.Getenv("MCAGENT_SAMPLES")
	if dir == "" {
		t.Skip("set MCAGENT_SAMPLES to the folder with streamwide-protected-payloads.json")
	}
	data, err := os.ReadFile(filepath.Join(dir, "streamwide-protected-payloads.json"))
	if err != nil {
		t.Fatal(err)
	}
	var vectors []vector
	if err := json.Unmarshal(data, &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(vectors), err)
	}
	for _, v := range vectors {
		v.check(t)
	}
}
