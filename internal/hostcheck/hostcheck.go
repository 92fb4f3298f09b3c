// Package hostcheck finds out what a Linux host does to the sidelink and the store.
// It reports facts, and package doctor judges them. No probe of its own leaves the
// host: each has a hop limit of zero.
package hostcheck

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"path/filepath"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcagent/prose"
)

// A Sidelink is what was found of an interface. Its fields are in the order of
// examination, which stops at the first that is amiss.
type Sidelink struct {
	Name    string   `json:"name"`
	Exists  bool     `json:"exists"`
	Others  []string `json:"others,omitempty"` // the host's interfaces, if this one is missing
	Up      bool     `json:"up"`
	Carrier bool     `json:"carrier"`

	IPv6    bool       `json:"ipv6"` // the fleet's family
	Address netip.Addr `json:"address,omitzero"`

	Multicast bool   `json:"multicast"`            // the interface's flag, which Linux does not enforce
	JoinError string `json:"join_error,omitempty"` // why a group cannot be joined

	Ports      []uint16 `json:"ports,omitempty"`
	Taken      []uint16 `json:"taken,omitempty"`       // by another program
	BlockedOut []uint16 `json:"blocked_out,omitempty"` // by the host's firewall
	BlockedIn  []uint16 `json:"blocked_in,omitempty"`

	// Error is why the examination itself could not go on.
	Error string `json:"error,omitempty"`
}

// ExamineSidelink examines the interface of a link. If that link is up in this
// process, it has the ports, and ear must hear what it receives. Otherwise ear is nil.
func ExamineSidelink(ctx context.Context, config prose.Config, ear *Ear) Sidelink {
	s := Sidelink{Name: config.Interface, IPv6: config.IPv6}
	index, err := s.describe()
	if err == nil && s.Address.IsValid() {
		err = s.tryPorts(ctx, index, config.Groups, ear)
	}
	if err != nil {
		s.Error = err.Error()
	}
	return s
}

// ExamineInterface is [ExamineSidelink] as far as it can go without knowing the fleet.
func ExamineInterface(name string) Sidelink {
	return ExamineSidelink(context.Background(), prose.Config{Interface: name}, nil)
}

func (s *Sidelink) describe() (index int, err error) {
	link, err := netlink.LinkByName(s.Name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		all, err := net.Interfaces()
		for _, other := range all {
			if other.Flags&net.FlagLoopback == 0 {
				s.Others = append(s.Others, other.Name)
			}
		}
		return 0, err
	} else if err != nil {
		return 0, err
	}
	flags := link.Attrs().RawFlags
	s.Exists, s.Up, s.Carrier, s.Multicast = true, flags&unix.IFF_UP != 0, flags&unix.IFF_RUNNING != 0, flags&unix.IFF_MULTICAST != 0
	if !s.Up || !s.Carrier {
		return 0, nil
	}
	addrs, err := netlink.AddrList(link, netlink.FAMILY_ALL)
	for _, a := range addrs {
		addr, _ := netip.AddrFromSlice(a.IP)
		usable := a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0
		if addr = addr.Unmap(); usable && addr.Is6() == s.IPv6 && !s.Address.IsValid() {
			s.Address = addr
		}
	}
	if errors.Is(err, netlink.ErrDumpInterrupted) && s.Address.IsValid() {
		err = nil
	}
	return link.Attrs().Index, err
}

// A Disk is the file system that holds a folder, or would.
type Disk struct {
	Free     int64  `json:"free"` // octets, for a user who is not root
	Size     int64  `json:"size"`
	ReadOnly bool   `json:"read_only,omitempty"`
	Error    string `json:"error,omitempty"`
}

// ExamineDisk describes the disk under a folder, which need not exist yet.
func ExamineDisk(dir string) Disk {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		return ExamineDisk(parent)
	} else if err != nil {
		return Disk{Error: err.Error()}
	}
	block := uint64(stat.Bsize)
	return Disk{Free: int64(stat.Bavail * block), Size: int64(stat.Blocks * block), ReadOnly: stat.Flags&unix.ST_RDONLY != 0}
}

// LeastFree is room for a few commits, and what a store grows by at once.
const LeastFree = 1 << 20

// Full reports whether the disk has less room than that. Some file systems state no size.
func (d Disk) Full() bool { return d.Size > 0 && d.Free < LeastFree }
