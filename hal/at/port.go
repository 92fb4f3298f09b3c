package at

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"mcagent/hal"
)

var (
	errNotSerial = errors.New("it is not a serial port")
	errInUse     = errors.New("another program is using it")
)

// openPort opens a terminal raw, at 115200 baud, 8N1. USB ports ignore the rate.
func openPort(path string) (io.ReadWriteCloser, error) {
	// Non-blocking, so that opening does not wait for carrier and Close ends a Read.
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := configurePort(fd); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

func configurePort(fd int) error {
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if errors.Is(err, unix.ENOTTY) {
		return errNotSerial
	}
	if err != nil {
		return fmt.Errorf("reading its settings: %w", err)
	}
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return errInUse
	}
	// Without HUPCL: many modems drop the data connection when DTR falls.
	settings.Cflag = unix.B115200 | unix.CS8 | unix.CREAD | unix.CLOCAL
	settings.Iflag, settings.Oflag, settings.Lflag = unix.IGNBRK, 0, 0
	settings.Cc[unix.VMIN], settings.Cc[unix.VTIME] = 1, 0
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, settings); err != nil {
		return fmt.Errorf("making it raw: %w", err)
	}
	if err := unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIOFLUSH); err != nil {
		return fmt.Errorf("discarding old input: %w", err)
	}
	return nil
}

// unreachable explains why a session on the port could not start or go on.
func unreachable(path string, err error) hal.Reason {
	reason := hal.Reason{
		Code:   hal.ReasonNoModem,
		Cause:  fmt.Sprintf("cannot use %s: %v", path, err),
		Remedy: "check that the modem is plugged in and has power",
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		reason.Cause = path + " does not exist"
		reason.Remedy = "plug the modem in, or look for its port in /dev/serial/by-id"
	case errors.Is(err, fs.ErrPermission):
		reason.Remedy = "give the service access to the port, usually by the group dialout"
	case errors.Is(err, errInUse), errors.Is(err, unix.EBUSY):
		reason.Remedy = "stop that program; if it is ModemManager, use the modemmanager driver"
	case errors.Is(err, errNotSerial), errors.Is(err, unix.EISDIR):
		reason.Remedy = "name the modem's AT port, such as /dev/ttyUSB2"
	case errors.Is(err, errSilent):
		reason.Remedy = "check that this is the modem's AT port, and if so reset the modem"
	}
	return reason
}
