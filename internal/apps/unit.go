package apps

import (
	"context"
	"errors"
	"fmt"

	systemd "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
)

// startUnit returns once app's unit is running.
func startUnit(ctx context.Context, app App) error {
	err := askSystemd(ctx, app.Unit)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%s did not start within %v; see `systemctl status %[1]s`, or raise the timeout", app.Unit, app.Timeout)
	}
	return err
}

// askSystemd connects afresh each time, so a restart of the bus or of systemd
// needs no handling.
func askSystemd(ctx context.Context, unit string) error {
	conn, err := systemd.NewSystemConnectionContext(ctx)
	if err != nil {
		return fmt.Errorf("cannot reach the system bus to start %s: %w; check that D-Bus is running", unit, err)
	}
	defer conn.Close()

	// Anybody may ask for the state, while even a needless start needs permission.
	state, err := conn.GetUnitPropertyContext(ctx, unit, "ActiveState")
	if err == nil && state.Value.Value() == "active" {
		return nil
	}

	ended := make(chan string, 1)
	if _, err := conn.StartUnitContext(ctx, unit, "replace", ended); err != nil {
		return fmt.Errorf("cannot start %s: %w; %s", unit, err, unitRemedy(unit, err))
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case result := <-ended:
		if result != "done" {
			return fmt.Errorf("%s did not start: systemd's job ended as %q; see `journalctl -u %[1]s`", unit, result)
		}
		return nil
	}
}

func unitRemedy(unit string, err error) string {
	refusal, _ := errors.AsType[dbus.Error](err)
	switch refusal.Name {
	case "org.freedesktop.systemd1.NoSuchUnit", "org.freedesktop.DBus.Error.InvalidArgs":
		return "install the unit, or correct its name in the configuration"
	case "org.freedesktop.DBus.Error.AccessDenied", "org.freedesktop.DBus.Error.InteractiveAuthorizationRequired":
		return "grant the agent's user org.freedesktop.systemd1.manage-units for this unit in a polkit rule"
	case "org.freedesktop.DBus.Error.ServiceUnknown":
		return "systemd is not on the system bus, so configure a command instead"
	}
	return fmt.Sprintf("see `systemctl status %s`", unit)
}
