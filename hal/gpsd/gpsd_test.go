package gpsd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mcagent/hal"
)

const tpv = `{"class":"TPV","mode":3,"time":"1999-01-01T00:00:00Z","lat":48.1,"lon":-11.5,"alt":1,"altMSL":545.4,"eph":9}` + "\r\n"

func describe(f hal.Fix) string {
	altitude := "?"
	if f.Altitude != nil {
		altitude = fmt.Sprint(*f.Altitude)
	}
	return fmt.Sprintf("%v,%v,%s ±%v %v", f.Latitude, f.Longitude, altitude, f.Accuracy, f.Age)
}

var objects = []struct{ line, want string }{
	{tpv, "48.1,-11.5,545.4 ±9 0s"},
	{`{"class":"TPV","mode":3,"lat":0,"lon":0,"alt":7,"epx":3,"epy":4}`, "0,0,7 ±4 0s"},
	{`{"class":"TPV","mode":2,"lat":1,"lon":2,"altMSL":7}`, "1,2,? ±0 0s"},
	{`{"class":"TPV","mode":1,"lat":1,"lon":2}`, ""},
	{`{"class":"TPV","mode":3,"lat":1}`, ""},
	{`{"class":"TPV","mode":3,"lat":91,"lon":2}`, ""},
	{`{"class":"TPV","mode":3,"lat":1,"lon":nan}`, ""},
	{`{"class":"TPV","mode":3,"lat":1,"lon":"2"}`, ""},
	{`{"class":"GST","mode":3,"lat":1,"lon":2}`, ""},
	{"\r\n", ""},
}

func TestParse(t *testing.T) {
	for _, c := range objects {
		o, err := parse([]byte(c.line))
		got := ""
		if fix, ok := o.fix(); ok {
			got = describe(fix)
		}
		if err != nil || got != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.line, got, err, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range objects {
		f.Add([]byte(c.line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		o, err := parse(line)
		if fix, ok := o.fix(); ok && (err != nil || fix.Check() != nil || o.Mode < mode2D) {
			t.Errorf("accepted %+v", fix)
		}
	})
}

// A script plays gpsd for one connection. A nil one refuses it.
type script func(commands *bufio.Scanner, conn io.Writer)

func says(text string) script {
	return func(_ *bufio.Scanner, conn io.Writer) { _, _ = io.WriteString(conn, text) }
}

// play runs a source for five virtual minutes, and checks that each thing that
// it tells contains the corresponding text.
func play(t *testing.T, scripts []script, want ...string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		source := New("gpsd.test:2947")
		source.dial = func(context.Context, string, string) (net.Conn, error) {
			var next script
			if len(scripts) > 0 {
				next, scripts = scripts[0], scripts[1:]
			}
			if next == nil {
				return nil, errors.New("refused")
			}
			ours, theirs := net.Pipe()
			go func() {
				defer theirs.Close()
				commands := bufio.NewScanner(theirs)
				if commands.Scan(); commands.Text()+"\n" != watchCommand {
					t.Errorf("the first command is %q", commands.Text())
				}
				next(commands, theirs)
			}()
			return ours, nil
		}
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
		defer cancel()
		var got []string
		source.Run(ctx, func(f hal.Fix) { got = append(got, describe(f)) }, func(err error) { got = append(got, fmt.Sprint(err)) })

		if len(got) != len(want) {
			t.Fatalf("got %q, want %q", got, want)
		}
		for i := range want {
			if !strings.Contains(got[i], want[i]) {
				t.Errorf("got %q, want %q", got[i], want[i])
			}
		}
	})
}

// closed is in every report of a lost connection. A pipe gives one of two causes.
const closed = "closed"

func TestReconnectsAndTellsOnce(t *testing.T) {
	play(t, []script{nil, nil, nil, says(tpv), nil, says(tpv)},
		"refused; check that gpsd is running", "<nil>", "48.1", closed, "<nil>", "48.1", closed)
}

func TestRepeatedFixAges(t *testing.T) {
	play(t, []script{func(_ *bufio.Scanner, conn io.Writer) {
		says(tpv)(nil, conn)
		time.Sleep(3 * time.Second)
		says(tpv+strings.Replace(tpv, "1999", "1980", 1))(nil, conn)
	}}, " 0s", " 3s", " 0s", closed)
}

func TestMissingReceiver(t *testing.T) {
	play(t, []script{says(`{"class":"DEVICES","devices":[]}` + "\n" + `{"class":"TPV","mode":1}` + "\n")},
		"has no receiver", "<nil>", closed)
}

func TestQuietIsNotTroubleButHungIs(t *testing.T) {
	play(t, []script{func(commands *bufio.Scanner, conn io.Writer) {
		for commands.Scan() {
			says(`{"class":"DEVICES","devices":[{"path":"/dev/gps0"}]}`+"\n")(nil, conn)
		}
	}})
	play(t, []script{func(commands *bufio.Scanner, _ io.Writer) {
		for commands.Scan() {
		}
	}}, "stopped answering")
}

func TestSomethingElseListens(t *testing.T) {
	play(t, []script{says("SSH-2.0\r\n")}, "does not speak")
	play(t, []script{says(strings.Repeat("{", 2*maxLine))}, "more than 32768 octets")
}
