package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// Play narrates the incident, scene by scene.
func (in *Incident) Play(ctx context.Context) error {
	for _, scene := range []struct {
		title string
		play  func(context.Context) error
	}{
		{"Engine 7 arrives. There is no network.", in.arrive},
		{"An order, a reply and a private word, all encrypted and signed.", in.talk},
		{"Ada walks out of range, and misses nothing.", in.walkAway},
		{"A floor plan goes to the whole crew, with one frame in ten lost.", in.sendPlan},
		{"Truck 7 finds coverage at the end of the street.", in.findCoverage},
		{"Ada calls a mayday from the basement, which only Ben's handset hears.", in.mayday},
		{"Ada is out. The chief counts heads.", in.rollCall},
		{"Back at the station, the chief's handset has coverage.", in.upload},
	} {
		in.out.Line()
		in.out.Line(console.Good.Of(scene.title))
		if err := scene.play(ctx); err != nil {
			return fmt.Errorf("in the scene %q: %w", scene.title, err)
		}
	}
	return nil
}

func (in *Incident) arrive(ctx context.Context) error {
	peers, err := await(ctx, "discovery", in.Chief.Peers, func(peers []core.Peer) bool {
		return len(peers) == 3 && !slices.ContainsFunc(peers, func(p core.Peer) bool { return !p.HearsMe })
	})
	if err != nil {
		return err
	}
	for _, p := range peers {
		in.say(in.Chief, fmt.Sprintf("finds %s (%s) at %s", p.Name, p.Role, p.Address))
	}
	return nil
}

// reports lists who has said what of a sent message.
func (in *Incident) reports(m core.Message) string {
	var parts []string
	for _, d := range []*Device{in.Ada, in.Ben, in.Chief} {
		if receipt, ok := m.Receipts[d.ID]; ok {
			parts = append(parts, d.Name+" "+string(receipt))
		} else if slices.Contains(m.Unconfirmed, d.ID) {
			parts = append(parts, d.Name+" unconfirmed")
		}
	}
	return strings.Join(parts, ", ")
}

// announce sends a text and tells of it.
func (in *Incident) announce(ctx context.Context, from *Device, draft core.Draft) (core.Message, error) {
	m, err := from.send(ctx, draft)
	if err == nil {
		in.say(from, fmt.Sprintf("to %s: %q", m.ToName, m.Text))
	}
	return m, err
}

// follow waits for a sent message to reach a state, and tells its reports.
func (in *Incident) follow(ctx context.Context, sender *Device, m core.Message, found func(core.Message) bool) error {
	m, err := sender.awaitMessage(ctx, m, found)
	if err == nil {
		in.say(sender, "sees: "+in.reports(m))
	}
	return err
}

func (in *Incident) talk(ctx context.Context) error {
	order, err := in.announce(ctx, in.Chief, core.Draft{To: string(crew), Text: "Search the ground floor, side A", Receipt: new(mcdata.RequestBoth)})
	if err != nil {
		return err
	}
	if err := in.follow(ctx, in.Chief, order, confirmed); err != nil {
		return err
	}
	if _, err := in.Ada.MarkRead(ctx, order.ID.String()); err != nil {
		return err
	}
	if _, err := in.announce(ctx, in.Ada, core.Draft{ReplyTo: order.ID.String(), Text: "Going in", Status: "entering"}); err != nil {
		return err
	}
	if err := in.follow(ctx, in.Chief, order, func(m core.Message) bool { return m.Receipts[in.Ada.ID] == core.ReceiptRead }); err != nil {
		return err
	}
	private, err := in.announce(ctx, in.Chief, core.Draft{To: string(in.Ben.ID), Text: "Stay at the door"})
	if err != nil {
		return err
	}
	return in.follow(ctx, in.Chief, private, confirmed)
}

func (in *Incident) walkAway(ctx context.Context) error {
	const away = 2 * time.Second
	in.inRange([]*Device{in.Ben, in.Chief, in.Truck})
	warning, err := in.announce(ctx, in.Chief, core.Draft{To: string(crew), Text: "Gas is shut off"})
	if err != nil {
		return err
	}
	if err := in.follow(ctx, in.Chief, warning, func(m core.Message) bool { return len(m.Receipts) > 0 }); err != nil {
		return err
	}
	select {
	case <-time.After(away):
	case <-ctx.Done():
		return ctx.Err()
	}
	in.inRange([]*Device{in.Ben, in.Chief}, []*Device{in.Truck, in.Ada})
	in.say(in.Truck, "is not in the group and cannot read that, but drives round to Ada")
	got, err := in.Ada.awaitMessage(ctx, warning, arrived)
	if err != nil {
		return err
	}
	in.say(in.Ada, fmt.Sprintf("gets %q, %s, %.1f s after it was sent", got.Text, got.Via, got.Delay))
	in.inRange()
	return in.follow(ctx, in.Chief, warning, confirmed)
}

func (in *Incident) sendPlan(ctx context.Context) error {
	plan := make([]byte, 400<<10)
	rand.Read(plan)
	in.air.SetLoss(0.1)
	defer in.air.SetLoss(0)
	offer, err := in.Chief.SendFile(ctx, core.Draft{To: string(crew)},
		core.FileDraft{Name: "floor-plan.bin", Size: int64(len(plan)), Mandatory: true}, bytes.NewReader(plan))
	if err != nil {
		return err
	}
	in.say(in.Chief, fmt.Sprintf("to %s: %s, %s, at %s", offer.ToName, offer.File.Name, console.Bytes(offer.File.Size), rate))
	for _, d := range []*Device{in.Ada, in.Ben} {
		got, err := d.awaitMessage(ctx, offer, func(m core.Message) bool { return m.File.State == core.FileComplete })
		if err != nil {
			return err
		}
		in.say(d, "has it on disk, and its SHA-256 is "+got.File.SHA256[:12]+"… as signed")
	}
	return in.follow(ctx, in.Chief, offer, confirmed)
}

func (d *Device) alerts(ctx context.Context) ([]core.Alert, error) { return d.Alerts(ctx, false) }

func (in *Incident) mayday(ctx context.Context) error {
	in.inRange([]*Device{in.Ada, in.Ben}, []*Device{in.Ben, in.Chief, in.Truck})
	if _, err := in.Ada.SetPosition(ctx, core.Position{Latitude: 51.47790, Longitude: -0.00150, Accuracy: 15}); err != nil {
		return err
	}
	if _, err := in.Ada.RaiseAlert(ctx, string(fireground)); err != nil {
		return err
	}
	in.tell(in.Ada, console.Danger.Of("raises an emergency alert"))
	seen, err := await(ctx, "the alert", in.Chief.alerts, func(alerts []core.Alert) bool { return len(alerts) > 0 })
	if err != nil {
		return err
	}
	in.tell(in.Chief, console.Danger.Of(fmt.Sprintf("sees the mayday of %s, at %.4f, %.4f", seen[0].UserName, seen[0].Position.Latitude, seen[0].Position.Longitude)))
	if _, err := await(ctx, "acknowledgements", in.Ada.alerts, func(alerts []core.Alert) bool { return len(alerts[0].Acknowledged) == 4 }); err != nil {
		return err
	}
	in.say(in.Ada, "sees that Ben, Chief, Truck 7 and Dispatch have acknowledged it")
	return in.answerMayday(ctx)
}

func (in *Incident) rollCall(ctx context.Context) error {
	in.inRange()
	if _, err := in.Ada.CancelAlert(ctx, ""); err != nil {
		return err
	}
	in.say(in.Ada, "cancels the alert")
	if _, err := await(ctx, "the cancel", in.Chief.alerts, func(alerts []core.Alert) bool { return len(alerts) == 0 }); err != nil {
		return err
	}
	call, err := in.Chief.StartRollCall(ctx, "", "")
	if err != nil {
		return err
	}
	in.say(in.Chief, "starts a roll call")
	look := func(ctx context.Context) (core.RollCall, error) { return in.Chief.RollCall(ctx, call.ID.String()) }
	for answered, d := range []*Device{in.Ben, in.Ada} {
		if _, err := d.awaitMessage(ctx, core.Message{ID: call.ID}, arrived); err != nil {
			return err
		}
		if _, err := d.AnswerRollCall(ctx, call.ID.String(), ""); err != nil {
			return err
		}
		// Those who have not answered are listed first.
		roll, err := await(ctx, "an answer", look, func(r core.RollCall) bool {
			return r.Members[0].State != core.Unconfirmed && r.Members[1-answered].State == core.Answered
		})
		if err != nil {
			return err
		}
		in.say(in.Chief, fmt.Sprintf("sees: %s %s, %s %s", roll.Members[0].Name, roll.Members[0].State, roll.Members[1].Name, roll.Members[1].State))
	}
	return nil
}
