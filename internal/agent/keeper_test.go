package agent

import (
	"strings"
	"testing"
	"time"
)

func TestCheckThatNeverEndsCountsAsDamage(t *testing.T) {
	k := keeper{checker: []string{"sleep", "600"}}
	if report, err := k.check(t.Context(), 10*time.Millisecond); err != nil || !strings.Contains(report.Damage, "within") {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestCheckWithoutAVerdictCondemnsNothing(t *testing.T) {
	k := keeper{checker: []string{"false"}}
	if report, err := k.check(t.Context(), time.Minute); err == nil || report.Damage != "" {
		t.Errorf("got %+v, %v", report, err)
	}
}
