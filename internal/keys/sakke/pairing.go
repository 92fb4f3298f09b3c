package sakke

import (
	"slices"
	"sync"

	"filippo.io/bigmod"
)

// gaussian is re + i·im in F_p², with i² = -1. As a member of PF_p (RFC 6508
// 2.1) it equals all its non-zero multiples from F_p, so factors from F_p can
// be dropped at will.
type gaussian struct{ re, im element }

func (f *field) mulGaussian(u, v gaussian) gaussian {
	re, im := f.mul(u.re, v.re), f.mul(u.im, v.im)
	cross := f.mul(f.add(u.re, u.im), f.add(v.re, v.im))
	return gaussian{f.sub(re, im), f.sub(cross, f.add(re, im))}
}

func (f *field) squareGaussian(v gaussian) gaussian {
	return gaussian{f.mul(f.add(v.re, v.im), f.sub(v.re, v.im)), f.twice(f.mul(v.re, v.im))}
}

// represent returns the one integer that stands for v in PF_p.
func (f *field) represent(v gaussian) element { return f.mul(v.im, f.inverse(v.re)) }

// power returns g^r in PF_p, where the integer g stands for 1 + i·g.
func (f *field) power(g element, r *bigmod.Nat) element {
	v := gaussian{re: element{1}}
	for i := order().BitLen() - 1; i >= 0; i-- {
		v = f.squareGaussian(v)
		re, im := f.sub(v.re, f.mul(v.im, g)), f.add(v.im, f.mul(v.re, g))
		v.re.assignIf(bit(r, i), &re)
		v.im.assignIf(bit(r, i), &im)
	}
	return f.represent(v)
}

// millerDigits is q - 1 in non-adjacent form, highest digit first, without the
// leading 1. A third of the digits call for an addition, against half in binary.
var millerDigits = sync.OnceValue(func() []int8 {
	q := order()
	n := bigmod.NewNat().ExpandFor(q).SubOne(q)
	var digits []int8
	for i, carry := 0, uint(0); i < q.BitLen() || carry != 0; i++ {
		low := bit(n, i) + carry
		carry = (low + bit(n, i+1)) / 2
		digits = append(digits, int8(low)-2*int8(carry))
	}
	slices.Reverse(digits)
	return digits[1:]
})

// millerPoint is (x/z, y/z²), the coordinates in which this curve doubles most
// cheaply (Costello, Lange and Naehrig). Once z is zero it stays zero.
type millerPoint struct{ x, y, z element }

// pair returns the Tate-Lichtenbaum pairing <r, q> (RFC 6508 3.2), and false if
// r does not have order q. It is constant-time in both points.
func (f *field) pair(r, q affine) (element, bool) {
	minusR := affine{r.x, f.neg(r.y)}
	c := millerPoint{r.x, r.y, element{1}}
	v := gaussian{re: element{1}}
	for _, digit := range millerDigits() {
		v = f.mulGaussian(f.squareGaussian(v), f.tangent(&c, &q))
		switch digit {
		case 1:
			v = f.mulGaussian(v, f.chord(&c, &r, &q))
		case -1:
			v = f.mulGaussian(v, f.chord(&c, &minusR, &q))
		}
	}
	w := f.represent(f.squareGaussian(f.squareGaussian(v)))

	// c is now [q-1]r, which is -r only in the subgroup.
	end := point{f.mul(c.x, c.z), c.y, f.square(c.z)}
	return w, f.samePoint(end, minusR) == 1
}

// tangent doubles c, and returns the value of the tangent at c on (-q.x, i·q.y),
// the image of q under the distortion map.
func (f *field) tangent(c *millerPoint, q *affine) gaussian {
	xx, zz3, y2 := f.square(c.x), f.thrice(f.square(c.z)), f.twice(c.y)
	sum, difference := f.add(xx, zz3), f.sub(xx, zz3)
	slope := f.add(f.twice(xx), difference) // over y2
	line := gaussian{
		re: f.add(f.mul(f.mul(slope, c.z), q.x), f.mul(c.x, sum)),
		im: f.mul(f.mul(y2, c.z), q.y),
	}
	x := f.square(sum)
	y := f.mul(f.mul(y2, sum), f.sub(f.twice(f.square(difference)), x))
	*c = millerPoint{x, y, f.square(y2)}
	return line
}

// chord adds r to c, and returns the value of the line through both on the
// image of q.
func (f *field) chord(c *millerPoint, r, q *affine) gaussian {
	rx := f.mul(r.x, c.z)
	dx := f.sub(rx, c.x)
	rise, run := f.sub(f.mul(r.y, f.square(c.z)), c.y), f.mul(dx, c.z)
	ry := f.mul(r.y, run)
	line := gaussian{
		re: f.sub(f.mul(rise, f.add(q.x, r.x)), ry),
		im: f.mul(run, q.y),
	}
	z := f.square(run)
	x := f.sub(f.square(rise), f.mul(f.add(c.x, rx), f.mul(dx, run)))
	y := f.mul(run, f.sub(f.mul(rise, f.sub(f.mul(r.x, z), x)), f.mul(ry, z)))
	*c = millerPoint{x, y, z}
	return line
}
