package timeline

import "testing"

func TestNoCellBecomesAFormula(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+49 30": "'+49 30", "-2": "'-2", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "＝1": "'＝1",
		"a;=1": "a;'=1", "a\r\n=1": "a\n'=1", `"=1`: `'"=1`, "\t=1": `\t=1`, "a=1-2, b": "a=1-2, b", "Étage 🚒": "Étage 🚒",
	} {
		if got := inert(cell); got != want {
			t.Errorf("%q becomes %q, want %q", cell, got, want)
		}
	}
}
