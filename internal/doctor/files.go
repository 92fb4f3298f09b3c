package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"mcagent/internal/config"
	"mcagent/internal/store"
)

// examineFiles takes the owner of the state folder for the daemon's user, who is
// seldom the one that runs the doctor.
func examineFiles(s Setup, running bool) (problems []Finding) {
	if config.Exposed(s.Config) {
		problems = warn("other users can read the keys in "+s.Config, "run 'chmod 600 "+s.Config+"'")
	}
	var folder, file unix.Stat_t
	switch err := unix.Stat(s.State, &folder); {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, os.ErrPermission):
		return problems
	case err != nil || folder.Mode&unix.S_IFMT != unix.S_IFDIR:
		return append(problems, fault(s.State+" is not a folder", "move it aside, or name another with --state")...)
	case folder.Mode&unix.S_IWOTH != 0:
		problems = append(problems, warn("any user can replace the files in "+s.State, "run 'chmod 700 "+s.State+"'")...)
	}
	if running || folder.Uid == 0 {
		return problems
	}
	if folder.Mode&unix.S_IRWXU != unix.S_IRWXU {
		problems = append(problems, fault("the owner of "+s.State+" cannot write to it", "run 'chmod 700 "+s.State+"'")...)
	}
	for _, path := range []string{s.Config, store.Path(s.State)} {
		if unix.Stat(path, &file) == nil && file.Uid != folder.Uid && file.Mode&(unix.S_IRGRP|unix.S_IROTH) == 0 {
			problems = append(problems, fault(fmt.Sprintf("%s belongs to user %d, so the daemon's user %d cannot open it", path, file.Uid, folder.Uid),
				fmt.Sprintf("run 'chown %d %s'", folder.Uid, path))...)
		}
	}
	return problems
}
