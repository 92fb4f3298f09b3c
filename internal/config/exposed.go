package config

import (
	"encoding/binary"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Linux stores an access ACL as a 4-octet version and 8-octet entries (linux/posix_acl_xattr.h).
const (
	aclAttribute = "system.posix_acl_access"
	aclHeader    = 4
	aclEntry     = 8

	aclNamedUser  = 0x02
	aclOwnGroup   = 0x04
	aclNamedGroup = 0x08
	aclRead       = 0x04
)

// Exposed reports whether users other than its owner and the caller can read
// the file at path. A file that root has opened to one user through an ACL, as
// systemd does with a credential, is not exposed. Nor is one that is missing.
func Exposed(path string) bool {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return false
	}
	if stat.Mode&unix.S_IROTH != 0 {
		return true
	}
	if stat.Mode&unix.S_IRGRP == 0 {
		return false
	}
	// With an ACL, the group's bits are only a mask over its entries.
	acl := make([]byte, 4096)
	n, err := unix.Getxattr(path, aclAttribute, acl)
	return err != nil || aclExposes(acl[:n], stat.Uid, uint32(os.Geteuid()))
}

func aclExposes(acl []byte, owner, caller uint32) bool {
	if len(acl)%aclEntry != aclHeader {
		return true
	}
	readers, strangers := 0, 0
	for entry := range slices.Chunk(acl[aclHeader:], aclEntry) {
		tag, rights, id := binary.LittleEndian.Uint16(entry), binary.LittleEndian.Uint16(entry[2:]), binary.LittleEndian.Uint32(entry[4:])
		switch {
		case rights&aclRead == 0:
		case tag == aclOwnGroup || tag == aclNamedGroup:
			return true
		case tag == aclNamedUser && id != owner:
			readers++
			if id != caller {
				strangers++
			}
		}
	}
	return readers > 1 || strangers > 0 && owner != 0
}
