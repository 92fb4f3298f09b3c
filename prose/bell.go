package prose

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// A bell tells a reader that its socket has datagrams. It is an epoll instance
// between the socket and the runtime's poller, which has no way to ignore a
// descriptor for a while, and would wake a thread for each datagram of a flood.
type bell struct {
	*socket
	watched *socket
}

// newBell returns a muted bell.
func newBell(watched *socket) (bell, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return bell{}, fmt.Errorf("opening an epoll instance: %w", err)
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return bell{}, fmt.Errorf("opening an epoll instance: %w", err)
	}
	own, err := adopt(fd)
	return bell{own, watched}, err
}

// await calls done now, and again whenever datagrams arrive, until it returns true.
func (b bell) await(done func(uintptr) bool) error {
	if err := b.control(unix.EPOLL_CTL_ADD); err != nil {
		return err
	}
	if err := b.raw.Read(done); err != nil {
		return err
	}
	return b.control(unix.EPOLL_CTL_DEL)
}

func (b bell) control(operation int) error {
	return b.do(func(epoll int) error {
		return b.watched.do(func(fd int) error {
			return unix.EpollCtl(epoll, operation, fd, &unix.EpollEvent{Events: unix.EPOLLIN})
		})
	})
}
