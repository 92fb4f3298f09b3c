// Package netdev treats any network interface as a modem: one that dials by
// itself, or that another program manages, or Wi-Fi or Ethernet to a router.
// Carrier stands for registration, and an address for the data connection.
// The driver only watches, by netlink, and needs no privilege.
package netdev

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mcagent/hal"
)

const (
	retryInterval = time.Second
	maxRereads    = 10
)

// A Modem is a [hal.Modem] that watches one interface.
type Modem struct{ name string }

// New returns the modem for the interface of that name, which need not exist yet.
func New(name string) *Modem { return &Modem{name: name} }

// Run implements [hal.Modem].
func (m *Modem) Run(ctx context.Context, report func(hal.ModemState)) {
	var last hal.ModemState
	publish := func(state hal.ModemState) {
		if state = state.Explained(); state != last {
			last = state
			report(state)
		}
	}
	for {
		err := m.watch(ctx, publish)
		if ctx.Err() != nil {
			return
		}
		publish(hal.ModemState{Reason: hal.Reason{
			Code:   hal.ReasonNoModem,
			Cause:  fmt.Sprintf("cannot watch %s: %v", m.name, err),
			Remedy: "allow the service to use AF_NETLINK sockets",
		}})
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryInterval):
		}
	}
}

// Connect implements [hal.Modem]. It returns [errors.ErrUnsupported].
func (m *Modem) Connect(context.Context, hal.APN) error { return m.unsupported() }

// Disconnect implements [hal.Modem]. It returns [errors.ErrUnsupported].
func (m *Modem) Disconnect(context.Context) error { return m.unsupported() }

func (m *Modem) unsupported() error {
	return fmt.Errorf("the system brings %s up and down, not this driver: %w", m.name, errors.ErrUnsupported)
}

// watch takes each notification only as a cue to read the state afresh, so a
// renamed interface or a lost notification cannot leave it wrong.
func (m *Modem) watch(ctx context.Context, publish func(hal.ModemState)) error {
	events, err := subscribe()
	if err != nil {
		return err
	}
	defer events.Close()
	defer context.AfterFunc(ctx, func() { events.Close() })()

	var discard [unix.SizeofNlMsghdr]byte
	for {
		state, err := m.read()
		for n := 0; changedMeanwhile(err) && n < maxRereads; n++ {
			state, err = m.read()
		}
		switch {
		case err == nil:
			publish(state)
		case !changedMeanwhile(err): // such a change has a notification waiting
			return err
		}
		if _, err := events.Read(discard[:]); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return err
		}
	}
}

func changedMeanwhile(err error) bool {
	return errors.Is(err, netlink.ErrDumpInterrupted) || errors.Is(err, unix.ENODEV)
}

func subscribe() (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("subscribing to link changes: %w", err)
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

func (m *Modem) read() (hal.ModemState, error) {
	because := func(code hal.ReasonCode, cause, remedy string) hal.Reason {
		return hal.Reason{Code: code, Cause: "the interface " + m.name + " " + cause, Remedy: remedy}
	}
	link, err := netlink.LinkByName(m.name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return hal.ModemState{Reason: because(hal.ReasonNoModem, "does not exist", "plug the modem in, or check the name with `ip link`")}, nil
	}
	if err != nil {
		return hal.ModemState{}, fmt.Errorf("reading the link: %w", err)
	}

	// IFF_LOWER_UP falls first; IFF_RUNNING rises last, after any authentication.
	const carrier = unix.IFF_LOWER_UP | unix.IFF_RUNNING
	state := hal.ModemState{Present: true, Data: hal.Connection{Interface: m.name}}
	switch flags := link.Attrs().RawFlags; {
	case flags&unix.IFF_UP == 0:
		state.Registration = hal.RadioOff
		state.Reason = because(hal.ReasonRadioOff, "is down", "bring it up with `ip link set "+m.name+" up`")
	case flags&carrier != carrier:
		state.Registration = hal.Searching
		state.Reason = because(hal.ReasonNoService, "has no carrier", "move into coverage, or check the antenna or cable")
	default:
		state.Registration = hal.Registered
		if err := readAddresses(link, &state.Data); err != nil {
			return hal.ModemState{}, err
		}
		if !state.Data.Connected {
			state.Reason = because(hal.ReasonNoData, "has no address beyond link-local", "check the DHCP client or connection manager that sets it up")
		}
	}
	return state, nil
}

func readAddresses(link netlink.Link, data *hal.Connection) error {
	addresses, err := netlink.AddrList(link, netlink.FAMILY_ALL)
	if err != nil {
		return fmt.Errorf("listing addresses: %w", err)
	}
	for _, a := range addresses {
		ip, _ := netip.AddrFromSlice(a.IP)
		ip = ip.Unmap()
		if !ip.IsGlobalUnicast() || a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0 {
			continue
		}
		data.Connected = true
		if ip.Is4() && !data.IPv4.IsValid() {
			data.IPv4 = ip
		} else if ip.Is6() && !data.IPv6.IsValid() {
			data.IPv6 = ip
		}
	}
	return nil
}
