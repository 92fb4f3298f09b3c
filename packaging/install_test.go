package packaging

import (
	"os"
	"path/filepath"
	"testing"

	"mcagent/internal/lab"
)

// TestPackageFromInstallToPurge follows docs/deployment.md on Ada's device, with Ben's in range.
func TestPackageFromInstallToPurge(t *testing.T) {
	lab.Require(t, "man", "bash", "runuser")
	// With no addresses, the service must use its capabilities to claim one.
	l := lab.New(t, 2, lab.Options{NoIPv4: true})
	ada := boot(t, l, 1)
	binary, deb := build(t, ada.architecture())
	content, err := os.ReadFile(deb)
	if err == nil {
		err = os.WriteFile(filepath.Join(ada.shared, "mcagent.deb"), content, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}

	installs(ada)
	ada.run("mcagent provision /usr/share/doc/mcagent/examples/roster.csv --out /mnt/fleet --server 127.0.0.1")
	state := t.TempDir()
	ben := l.Command(2, binary, "run", "--config", filepath.Join(ada.shared, "fleet/ben.toml"),
		"--state", state, "--socket", filepath.Join(state, "socket"), "--interface", lab.Interface)
	if err := ben.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = ben.Process.Kill() // had it ended early, no message would have been delivered
		_ = ben.Wait()
	})

	startsAndTalks(ada)
	reloads(ada)
	serves(ada)
	upgrades(ada)
	removes(ada)
	purges(ada)
}

func installs(m machine) {
	m.run("dpkg --install /mnt/mcagent.deb", "nothing runs until this device has its bundle")
	m.run("mcagent version", version)
	m.run("mcagent demo", demoEnding)
	m.run("man mcagent", "mcagent-send(1)", version)
	m.run("man mcagent-alert-raise", "--to")
	m.run(`bash -c '. /usr/share/bash-completion/completions/mcagent; complete -p mcagent'`, "__start_mcagent")
	m.run("cat /usr/share/zsh/vendor-completions/_mcagent /usr/share/fish/vendor_completions.d/mcagent.fish", "#compdef mcagent", "complete -c mcagent")

	for _, unit := range []string{"mcagent", "mcagent-server"} {
		m.refuse("systemctl start "+unit, "Assertion failed")
		m.run("systemctl show "+unit, "ActiveState=inactive", "UnitFileState=disabled")
	}
}

func startsAndTalks(m machine) {
	m.run(`install -o mcagent -m 600 /mnt/fleet/ada.toml /etc/mcagent/mcagent.toml
		echo 'MCAGENT_FLAGS="--interface ` + lab.Interface + `"' >/etc/default/mcagent
		systemctl enable --now mcagent`)
	// systemctl returned at "ready", so there is nothing to wait for.
	m.run("mcagent status", "Ada Okafor")
	m.await("mcagent peers", "Ben")
	m.run(`runuser -u nobody -g mcagent -- mcagent send --to ben --wait 30s "Water on"`, "delivered")
	m.refuse("runuser -u nobody -- mcagent status", "usermod -aG mcagent")
	m.refuse("runuser -u nobody -g mcagent -- cat /etc/mcagent/mcagent.toml", "Permission denied")
}

func reloads(m machine) {
	before := m.mainPID("mcagent")
	m.run("echo 'misspelt = 1' >>/etc/mcagent/mcagent.toml")
	m.refuse("systemctl reload mcagent")
	m.run(`sed 's/Ben Müller/Ben Renamed/' /mnt/fleet/ada.toml >/etc/mcagent/mcagent.toml
		systemctl reload mcagent`)
	m.await("mcagent crew engine7", "Ben Renamed")
	if after := m.mainPID("mcagent"); after != before {
		m.t.Errorf("a reload replaced process %s with %s", before, after)
	}
}

func serves(m machine) {
	m.run(`install -o mcagent-server -m 600 /mnt/fleet/server.toml /etc/mcagent/server.toml
		systemctl enable --now mcagent-server
		systemctl reload mcagent-server`)
	m.await("journalctl --unit mcagent-server --output cat", "msg=reloaded")
}

// To dpkg and the scripts, installing a version over itself is an upgrade like any other.
func upgrades(m machine) {
	agent, server := m.mainPID("mcagent"), m.mainPID("mcagent-server")
	m.run("dpkg --install /mnt/mcagent.deb")
	if m.mainPID("mcagent") == agent || m.mainPID("mcagent-server") == server {
		m.t.Error("an upgrade left an old program running")
	}
	m.run("cat /etc/default/mcagent", "--interface "+lab.Interface)
	m.run("mcagent messages", "Water on")

	m.run("echo 'misspelt = 1' >>/etc/mcagent/mcagent.toml; dpkg --install /mnt/mcagent.deb", "mcagent.service did not start")
	m.run("cat /mnt/fleet/ada.toml >/etc/mcagent/mcagent.toml; systemctl restart mcagent")
}

func removes(m machine) {
	m.run("dpkg --remove mcagent")
	m.refuse("systemctl is-active mcagent mcagent-server", "inactive\ninactive\n")
	m.run("dpkg --install /mnt/mcagent.deb")
	m.run("mcagent messages", "Water on")
}

func purges(m machine) {
	m.run("dpkg --purge mcagent", "kept /etc/mcagent,", "kept /var/lib/mcagent,", "kept /var/lib/mcagent-server,")
	m.run("stat --format '%U %n' /etc/mcagent/* /var/lib/mcagent/mcagent.db",
		"mcagent /etc/mcagent/mcagent.toml", "mcagent-server /etc/mcagent/server.toml", "mcagent /var/lib/mcagent/mcagent.db")
	if left := m.run("find /etc/default /etc/systemd /usr/bin /usr/lib/systemd /usr/share/man/man1 -name 'mcagent*'"); left != "" {
		m.t.Errorf("a purge left:\n%s", left)
	}
}
