package metrics

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"mcagent/internal/core"
)

const hostile = "sip:a\"} 1\n\\@fire.example"

type device struct{}

func (device) Status(context.Context) (core.Status, error) {
	return core.Status{Drops: map[string]uint64{"forged": 3, "replayed": 4}, Warnings: []core.Warning{{Code: "plain"}}}, nil
}

func (device) Peers(context.Context) ([]core.Peer, error) {
	return []core.Peer{{ID: hostile, Present: true, Quality: 0.75, QualityOut: new(0.0), ClockSkew: new(int64(-5))}, {ID: "sip:away@x"}}, nil
}

func TestPrometheusReadsThePortOnceItIsFree(t *testing.T) {
	squatter, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address, reports := squatter.Addr().String(), make(chan error, 64)
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	defer serving.Wait()
	defer stop()
	serving.Go(func() { Serve(ctx, netip.MustParseAddrPort(address), device{}, func(err error) { reports <- err }) })
	if <-reports == nil {
		t.Fatal("a port that was taken went unreported")
	}
	squatter.Close()
	for <-reports != nil {
	}

	other, err := http.Get("http://" + address + "/v1/messages")
	if err != nil || other.StatusCode != http.StatusNotFound {
		t.Fatalf("the port serves more than metrics: %v, %v", other, err)
	}
	other.Body.Close()
	response, err := http.Get("http://" + address + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	loss, drops := families["mcagent_peer_loss_ratio"].GetMetric(), families["mcagent_dropped_total"].GetMetric()
	if len(loss) != 2 || loss[0].GetGauge().GetValue() != 0.25 || loss[0].GetLabel()[0].GetValue() != hostile {
		t.Errorf("the loss reads as %v", loss)
	}
	if len(drops) != 2 || drops[1].GetCounter().GetValue() != 4 || families["process_resident_memory_bytes"] == nil {
		t.Errorf("the metrics read as %v", families)
	}
}
