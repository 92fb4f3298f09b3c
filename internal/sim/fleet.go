package sim

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"mcagent/internal/config"
	"mcagent/internal/provision"
	"mcagent/mcdata"
)

// The groups of every fleet. Relays are in neither.
const (
	Crew  mcdata.ID = "sip:crew@fire.example"  // all devices
	Squad mcdata.ID = "sip:squad@fire.example" // those with an even number
)

// One authority serves all worlds, since issuing keys takes longer than most runs.
// It meets the groups first and then the users in order, so no key depends on
// which worlds came before.
var (
	authorityMu sync.Mutex
	authority   = sync.OnceValues(func() (*provision.Authority, error) {
		a, err := provision.NewAuthority(rand.NewChaCha8([32]byte{}))
		if err != nil {
			return nil, err
		}
		return a, a.Enrol(roster(Config{Devices: 1}), provision.Options{Interface: sidelinkName})
	})
)

const sidelinkName = "sim0"

// roster lets device 0 cancel anybody's alert.
func roster(cfg Config) []provision.Member {
	members := make([]provision.Member, cfg.Devices)
	for i := range members {
		m := provision.Member{ID: mcdata.ID(fmt.Sprintf("sip:d%d@fire.example", i)), CancelAnyAlert: i == 0}
		switch {
		case slices.Contains(cfg.Relays, i):
			m.Role = mcdata.Relay
		case i%2 == 0:
			m.Groups = []mcdata.ID{Crew, Squad}
		default:
			m.Groups = []mcdata.ID{Crew}
		}
		members[i] = m
	}
	return members
}

func issue(cfg Config) ([]*config.Bundle, error) {
	a, err := authority()
	if err != nil {
		return nil, err
	}
	authorityMu.Lock()
	defer authorityMu.Unlock()
	if err := a.Enrol(roster(cfg), provision.Options{Plain: cfg.Plain, Interface: sidelinkName}); err != nil {
		return nil, err
	}
	return a.Bundles(), nil
}

// memoSize bounds each of a memo's two generations.
const memoSize = 1 << 14

// A memo shares the results of public-key arithmetic among devices and worlds.
type memo struct {
	mu            sync.Mutex
	recent, older map[[sha256.Size]byte]func() ([]byte, error)
}

var shared memo

// do implements [keys.Memo].
func (m *memo) do(key [sha256.Size]byte, compute func() ([]byte, error)) ([]byte, error) {
	m.mu.Lock()
	result := m.recent[key]
	if result == nil {
		if result = m.older[key]; result == nil {
			result = sync.OnceValues(compute)
		}
		if m.recent == nil || len(m.recent) >= memoSize {
			m.recent, m.older = map[[sha256.Size]byte]func() ([]byte, error){}, m.recent
		}
		m.recent[key] = result
	}
	m.mu.Unlock()
	return result()
}
