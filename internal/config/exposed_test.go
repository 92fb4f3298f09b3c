package config

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func privateFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "ada.toml")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestExposedByMode(t *testing.T) {
	path := privateFile(t)
	for mode, want := range map[os.FileMode]bool{0o600: false, 0o400: false, 0o640: true, 0o604: true} {
		if err := os.Chmod(path, mode); err != nil || Exposed(path) != want {
			t.Errorf("mode %v: exposed is %v, %v", mode, !want, err)
		}
	}
}

// acl lets the owner and the users read, and gives the file's group the rights named.
func acl(group uint16, users ...uint32) []byte {
	const owner, mask, other, nobody = 0x01, 0x10, 0x20, ^uint32(0)
	out := binary.LittleEndian.AppendUint32(nil, 2)
	add := func(tag, rights uint16, id uint32) {
		out = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(out, uint32(rights)<<16|uint32(tag)), id)
	}
	add(owner, aclRead, nobody)
	for _, id := range users {
		add(aclNamedUser, aclRead, id)
	}
	add(aclOwnGroup, group, nobody)
	add(mask, aclRead, nobody)
	add(other, 0, nobody)
	return out
}

func TestExposedByACL(t *testing.T) {
	const root, service, stranger = 0, 990, 1000
	for name, c := range map[string]struct {
		acl           []byte
		owner, caller uint32
		want          bool
	}{
		"a credential, to its service": {acl(0, service), root, service, false},
		"a credential, to root":        {acl(0, service), root, root, false},
		"the group too":                {acl(aclRead, service), root, service, true},
		"a second user":                {acl(0, service, stranger), root, service, true},
		"shared by its user":           {acl(0, stranger), service, service, true},
	} {
		if aclExposes(c.acl, c.owner, c.caller) != c.want {
			t.Errorf("%s: exposed is %v", name, !c.want)
		}
	}
}

func TestACredentialOnDiskIsNotExposed(t *testing.T) {
	path := privateFile(t)
	if err := unix.Setxattr(path, aclAttribute, acl(0, uint32(os.Geteuid())), 0); err != nil {
		t.Skip("this file system has no ACLs:", err)
	}
	if info, _ := os.Stat(path); info.Mode() != 0o440 || Exposed(path) {
		t.Errorf("the mode is %v, and exposed is %v", info.Mode(), Exposed(path))
	}
}
