// Package metrics writes a device's state in the text format of Prometheus, 0.0.4.
//
// Every value is read from the agent when it is asked for, so nothing is registered
// or kept. The client library would add 4 MB to the binary and 3 MB to its memory.
package metrics

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"mcagent/internal/core"
)

// A Source is a device.
type Source interface {
	Status(context.Context) (core.Status, error)
	Peers(context.Context) ([]core.Peer, error)
}

// Respond answers a scrape. If it fails, it has written nothing.
func Respond(w http.ResponseWriter, r *http.Request, source Source) error {
	status, err := source.Status(r.Context())
	if err != nil {
		return err
	}
	peers, err := source.Peers(r.Context())
	if err != nil {
		return err
	}
	var p page
	p.device(status)
	p.peers(peers)
	p.process()
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = w.Write(p.text) // a client that has gone cannot be told
	return nil
}

// A page is families of samples. A family with no sample is left out.
type page struct {
	text       []byte
	name, head string // of the present family; head is empty once written
}

func (p *page) family(name, help string) *page {
	kind := "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	p.name, p.head = name, fmt.Sprintf("# HELP %[1]s %[2]s\n# TYPE %[1]s %[3]s\n", name, help, kind)
	return p
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// sample takes labels as names and values in turn.
func (p *page) sample(value float64, labels ...string) {
	p.text, p.head = append(p.text, p.head+p.name...), ""
	var pairs []string
	for pair := range slices.Chunk(labels, 2) {
		pairs = append(pairs, pair[0]+`="`+labelEscaper.Replace(strings.ToValidUTF8(pair[1], "\uFFFD"))+`"`)
	}
	if len(pairs) > 0 {
		p.text = append(p.text, "{"+strings.Join(pairs, ",")+"}"...)
	}
	p.text = append(strconv.AppendFloat(append(p.text, ' '), value, 'f', -1, 64), '\n')
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (p *page) device(s core.Status) {
	p.family("mcagent_info", "The device's user.").sample(1, "user", string(s.ID), "role", string(s.Role))
	p.family("mcagent_uptime_seconds", "Time since the daemon started.").sample(s.Uptime)
	p.family("mcagent_emergency", "Whether the user is in the emergency state.").sample(truth(s.Emergency))
	p.family("mcagent_alerts_active", "Emergency alerts that stand.").sample(float64(s.ActiveAlerts))
	p.family("mcagent_network", "The state of the way to the network.").sample(1, "state", string(s.Network))
	p.family("mcagent_sidelink_up", "Whether the device is on the air.").sample(truth(s.Sidelink.Up))
	p.family("mcagent_sidelink_datagrams_total", "Datagrams on the sidelink.").sample(float64(s.Sidelink.Sent), "direction", "out")
	p.sample(float64(s.Sidelink.Received), "direction", "in")
	p.family("mcagent_peers_present", "Peers in direct range.").sample(float64(s.Peers))
	p.family("mcagent_messages_stored", "Messages in the store.").sample(float64(s.Messages))
	p.family("mcagent_messages_unread", "Messages not yet read.").sample(float64(s.Unread))
	p.family("mcagent_messages_queued", "Messages waiting to go on the air.").sample(float64(s.Outbox))
	if s.Sync != nil {
		p.family("mcagent_uploads_pending", "Items waiting to go to the message store.").sample(float64(s.Sync.Pending))
	}
	p.family("mcagent_carried_items", "Items held for catch-up.").sample(float64(s.Carried))
	p.family("mcagent_carried_bytes", "Their charge against the quota.").sample(float64(s.CarriedBytes))
	p.family("mcagent_store_bytes", "The size of the store's file.").sample(float64(s.StoreBytes))
	p.family("mcagent_disk_free_bytes", "Free space under the state folder.").sample(float64(s.DiskFree))
	p.family("mcagent_dropped_total", "Datagrams and items dropped.")
	for _, reason := range slices.Sorted(maps.Keys(s.Drops)) {
		p.sample(float64(s.Drops[reason]), "reason", reason)
	}
	p.family("mcagent_warning", "A warning that stands.")
	for _, w := range s.Warnings {
		p.sample(1, "code", w.Code)
	}
}

func (p *page) peers(peers []core.Peer) {
	peers = slices.DeleteFunc(peers, func(peer core.Peer) bool { return !peer.Present })
	p.family("mcagent_peer_loss_ratio", "The share of recent hellos lost from and to a peer in range.")
	for _, peer := range peers {
		if p.sample(1-peer.Quality, "peer", string(peer.ID), "direction", "in"); peer.QualityOut != nil {
			p.sample(1-*peer.QualityOut, "peer", string(peer.ID), "direction", "out")
		}
	}
	p.family("mcagent_peer_clock_skew_seconds", "How far a peer's clock is ahead.")
	for _, peer := range peers {
		if peer.ClockSkew != nil {
			p.sample(float64(*peer.ClockSkew), "peer", string(peer.ID))
		}
	}
}

func (p *page) process() {
	p.family("go_goroutines", "Number of goroutines that currently exist.").sample(float64(runtime.NumGoroutine()))
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		p.family("process_cpu_seconds_total", "Total user and system CPU time spent in seconds.").sample(float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9)
	}
	var size, resident int64
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
			p.family("process_resident_memory_bytes", "Resident memory size in bytes.").sample(float64(resident * int64(os.Getpagesize())))
		}
	}
}
