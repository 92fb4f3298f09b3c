package at

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"mcagent/hal"
)

// parseSignal reads any result that carries the signal. What it lacks is zero.
func parseSignal(r result) hal.Signal {
	f := r.fields
	switch r.name {
	case "+CSQ": // TS 27.007 8.5
		return hal.Signal{RSSI: scaled(f, 0, 31, 2, -113)}
	case "+CESQ": // TS 27.007 8.69; the seventh and eighth fields are NR's
		return hal.Signal{
			RSRQ: cmp.Or(scaled(f, 4, 34, 0.5, -20), scaled(f, 6, 126, 0.5, -43.5)),
			RSRP: cmp.Or(scaled(f, 5, 97, 1, -141), scaled(f, 7, 126, 1, -157)),
		}
	case "+XCESQ": // Intel: +CESQ after an <n>
		return hal.Signal{RSRQ: scaled(f, 5, 34, 0.5, -20), RSRP: scaled(f, 6, 97, 1, -141)}
	case "^HCSQ": // Huawei
		signal := hal.Signal{RSSI: scaled(f, 1, 96, 1, -121)}
		if f.text(0) == "LTE" {
			signal.RSRP, signal.RSRQ = scaled(f, 2, 97, 1, -141), scaled(f, 4, 34, 0.5, -20)
		}
		return signal
	case "+QCSQ": // Quectel: the technology decides which fields follow
		switch mode := f.text(0); {
		case strings.HasPrefix(mode, "NR5G"):
			return hal.Signal{RSRP: decibels(f, 1), RSRQ: decibels(f, 3)}
		case len(f) == 5 && !strings.Contains(mode, "CDMA") && mode != "EVDO":
			return hal.Signal{RSSI: decibels(f, 1), RSRP: decibels(f, 2), RSRQ: decibels(f, 4)}
		}
		return hal.Signal{RSSI: decibels(f, 1)}
	case "^SMONI": // Cinterion
		switch f.text(0) {
		case "2G":
			return hal.Signal{RSSI: decibels(f, 2)}
		case "4G":
			return hal.Signal{RSRP: decibels(f, 12), RSRQ: decibels(f, 13)}
		}
	}
	return hal.Signal{}
}

// scaled reads a level counted in steps. One beyond most, such as 99 or 255, is unknown.
func scaled(f fields, i, most int, step, floor float64) float64 {
	n, ok := f.number(i, 0, most)
	if !ok {
		return 0
	}
	return floor + step*float64(n)
}

// decibels reads a negative level, from which some firmware omits the sign.
func decibels(f fields, i int) float64 {
	n, err := strconv.ParseFloat(f.text(i), 64)
	if n = math.Abs(n); err == nil && n > 0 && n <= 160 {
		return -n
	}
	return 0
}

// fill completes a with what b knows.
func fill(a, b hal.Signal) hal.Signal {
	return hal.Signal{RSSI: cmp.Or(a.RSSI, b.RSSI), RSRP: cmp.Or(a.RSRP, b.RSRP), RSRQ: cmp.Or(a.RSRQ, b.RSRQ)}
}
