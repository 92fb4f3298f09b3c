package sakke

import (
	"crypto/subtle"
	"slices"

	"filippo.io/bigmod"
)

// affine is a point of the curve other than infinity.
type affine struct{ x, y element }

// point is (x/z, y/z), or infinity if only y is non-zero.
type point struct{ x, y, z element }

func infinity() point { return point{y: element{1}} }

// decodePoint checks that b is a point of the curve, but not its order.
func decodePoint(b []byte) (affine, bool) {
	if len(b) != pointSize || b[0] != 4 {
		return affine{}, false
	}
	x, okX := decodeElement(b[1 : 1+integerSize])
	y, okY := decodeElement(b[1+integerSize:])
	f := newField()
	left, right := f.square(y), f.mul(x, f.sub(f.square(x), element{3}))
	return affine{x, y}, okX && okY && left.equal(&right) == 1
}

func (f *field) encodePoint(p affine) []byte {
	return slices.Concat([]byte{4}, f.encode(p.x), f.encode(p.y))
}

// normalise reports false if p has no affine form.
func (f *field) normalise(p point) (affine, bool) {
	scale := f.inverse(p.z)
	return affine{f.mul(p.x, scale), f.mul(p.y, scale)}, p.z.isZero() == 0
}

// samePoint returns 1 if p is q and 0 if not.
func (f *field) samePoint(p point, q affine) uint {
	x, y := f.mul(q.x, p.z), f.mul(q.y, p.z)
	return p.x.equal(&x) & p.y.equal(&y) &^ p.z.isZero()
}

// addPoints is the addition law of Renes, Costello and Batina for a = -3 and
// b = 0. It needs no branch for doubling or infinity. Its one exception, points
// that differ by one of order 2, lies outside the subgroup of order q. It gives
// (0, 0, 0), which every later sum keeps and which no check accepts.
func (f *field) addPoints(p, q *point) point {
	xx, yy, zz := f.mul(p.x, q.x), f.mul(p.y, q.y), f.mul(p.z, q.z)
	xy := f.sub(f.mul(f.add(p.x, p.y), f.add(q.x, q.y)), f.add(xx, yy))
	xz := f.sub(f.mul(f.add(p.x, p.z), f.add(q.x, q.z)), f.add(xx, zz))
	yz := f.sub(f.mul(f.add(p.y, p.z), f.add(q.y, q.z)), f.add(yy, zz))

	xz3 := f.thrice(xz)
	sum, difference := f.add(yy, xz3), f.sub(yy, xz3)
	u, v := f.thrice(f.add(xx, f.thrice(zz))), f.thrice(f.sub(xx, zz))
	return point{
		x: f.add(f.mul(xy, sum), f.mul(yz, u)),
		y: f.sub(f.mul(sum, difference), f.mul(u, v)),
		z: f.add(f.mul(yz, difference), f.mul(xy, v)),
	}
}

const (
	combTeeth = 6
	combGap   = (8*integerSize + combTeeth - 1) / combTeeth
)

// comb speeds up multiplying one point P (Lim and Lee). Entry i is the sum of
// [2^(t·combGap)]P over the bits t that are set in i. Building it and using it
// once costs about as much as a windowed multiplication.
type comb [1 << combTeeth]point

func (f *field) newComb(p affine) *comb {
	c := &comb{infinity(), {p.x, p.y, element{1}}}
	for first := 2; first < len(c); first *= 2 {
		tooth := c[first/2]
		for range combGap {
			tooth = f.addPoints(&tooth, &tooth)
		}
		for i := range first {
			c[first+i] = f.addPoints(&c[i], &tooth)
		}
	}
	return c
}

// term is the multiple by k of a comb's point.
type term struct {
	k    *bigmod.Nat
	comb *comb
}

// column returns the entry that the teeth pick at one bit position. It reads
// every entry, so that the cache does not show which.
func (t term) column(position int) point {
	var index uint
	for tooth := range combTeeth {
		index |= bit(t.k, position+tooth*combGap) << tooth
	}
	var p point
	for i := range t.comb {
		on := uint(subtle.ConstantTimeByteEq(uint8(i), uint8(index)))
		p.x.assignIf(on, &t.comb[i].x)
		p.y.assignIf(on, &t.comb[i].y)
		p.z.assignIf(on, &t.comb[i].z)
	}
	return p
}

// combine returns the sum of the terms, which share their doublings.
func (f *field) combine(terms ...term) point {
	sum := infinity()
	for position := combGap - 1; position >= 0; position-- {
		sum = f.addPoints(&sum, &sum)
		for _, t := range terms {
			p := t.column(position)
			sum = f.addPoints(&sum, &p)
		}
	}
	return sum
}

// inSubgroup reports whether p has order q.
func (f *field) inSubgroup(p affine) bool {
	product := f.combine(term{order().Nat(), f.newComb(p)})
	return product.z.isZero()&^product.y.isZero() == 1
}
