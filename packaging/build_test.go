package packaging

import (
	"debug/elf"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcagent/internal/lab"
)

const (
	version = "1.2.0~test"
	// demoEnding is printed only when every scene has played.
	demoEnding = "With --stay"
)

// build returns the paths of an architecture's binary and package.
func build(t *testing.T, arch string) (binary, deb string) {
	t.Helper()
	dir := t.TempDir()
	cmd := exec.CommandContext(t.Context(), "./build", arch)
	cmd.Env = append(cmd.Environ(), "VERSION="+version, "OUT="+dir)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("build %s: %v\n%s", arch, err, out)
	}
	binary = filepath.Join(dir, "mcagent_"+version+"_"+arch)
	program, err := elf.Open(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer program.Close()
	if program.Section(".interp") != nil {
		t.Errorf("the %s binary is not static", arch)
	}
	return binary, binary + ".deb"
}

func TestARMPackagesRunTheDemo(t *testing.T) {
	for _, target := range []struct{ arch, qemu, platform string }{
		{"arm64", "qemu-aarch64-static", "linux/arm64"},
		{"armhf", "qemu-arm-static", "linux/arm"},
	} {
		t.Run(target.arch, func(t *testing.T) {
			lab.Require(t, target.qemu, "dpkg-deb")
			l := lab.New(t, 1, lab.Options{})
			_, deb := build(t, target.arch)
			requireAll(t, "dpkg-deb", l.Run(1, "dpkg-deb", "--field", deb), "Architecture: "+target.arch+"\n", "Version: "+version+"\n")
			root := t.TempDir()
			l.Run(1, "dpkg-deb", "--extract", deb, root)
			program := filepath.Join(root, "usr/bin/mcagent")
			requireAll(t, "version", l.Run(1, target.qemu, program, "version"), version, target.platform+"\n")
			requireAll(t, "demo", l.Run(1, target.qemu, program, "demo"), demoEnding)
		})
	}
}

func TestBuildRefusesWhatItCannotPackage(t *testing.T) {
	lab.Require(t, "bash")
	for _, test := range []struct{ version, arch, want string }{
		{"1.2.0", "sparc", "usage: packaging/build"},
		{"v1.2 beta", "amd64", "write it as 1.2.0"},
	} {
		cmd := exec.CommandContext(t.Context(), "./build", test.arch)
		cmd.Env = append(cmd.Environ(), "VERSION="+test.version, "OUT="+t.TempDir())
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), test.want) {
			t.Errorf("version %q for %s: %v: %s", test.version, test.arch, err, out)
		}
	}
}
