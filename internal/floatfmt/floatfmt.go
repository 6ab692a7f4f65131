// Package floatfmt writes reals as C and Python do, fast enough for tables of many million rows.
package floatfmt

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"strconv"
)

const (
	maxDigits   = 8  // as many as one word holds
	maxExponent = 99 // as large as two digits allow
	room        = 24 // bytes that the word-wide stores may touch

	// Scaling by an inexact power of ten errs by under 4e-8 of the last of eight digits. So a value that is further
	// than this from a tie rounds as it would in exact arithmetic.
	tieMargin = 1e-6

	zeros = 0x3030303030303030 // "00000000"
)

// powers[offset+k] is 10^k.
const offset = maxExponent + maxDigits + 1

var powers = func() (p [2*offset + 1]float64) {
	for i := range p {
		p[i], _ = strconv.ParseFloat("1e"+strconv.Itoa(i-offset), 64)
	}
	return p
}()

// AppendG appends x rounded to so many significant digits, as %g prints it. It may overwrite dst's spare capacity.
func AppendG(dst []byte, x float64, digits int) []byte {
	size := math.Abs(x)
	if math.Float64bits(x) == 0 {
		return append(dst, '0')
	}
	if !(size >= 1e-98 && size < 1e98) || digits < 1 || digits > maxDigits {
		return strconv.AppendFloat(dst, x, 'g', digits, 64)
	}

	// 78913 / 2^18 is log10(2), so this is the decimal exponent or one less.
	exponent := (int(math.Float64bits(size)>>52) - 1023) * 78913 >> 18
	if size >= powers[offset+exponent+1] {
		exponent++
	}
	scaled := size*powers[offset+digits-1-exponent] + 0.5
	rounded := int64(scaled)
	if math.Abs(scaled-float64(rounded)-0.5) > 0.5-tieMargin {
		return strconv.AppendFloat(dst, x, 'g', digits, 64)
	}
	rounded *= int64(powers[offset+maxDigits-digits])
	if rounded == 1e8 {
		rounded, exponent = 1e7, exponent+1
	}

	word := spread(uint64(rounded))
	kept := maxDigits - bits.LeadingZeros64(word)/8 // without trailing zeros
	word |= zeros

	if x < 0 {
		dst = append(dst, '-')
	}
	dst = slices.Grow(dst, room)
	out := (*[room]byte)(dst[len(dst) : len(dst)+room])
	var n int
	switch {
	case exponent < -4 || exponent >= digits:
		n = putPointed(out, word, 1, kept)
		out[n], out[n+1] = 'e', '+'
		if exponent < 0 {
			out[n+1], exponent = '-', -exponent
		}
		out[n+2], out[n+3] = byte('0'+exponent/10), byte('0'+exponent%10)
		n += 4
	case exponent < 0:
		binary.LittleEndian.PutUint64(out[:], zeros)
		out[1] = '.'
		binary.LittleEndian.PutUint64(out[1-exponent:], word)
		n = 1 - exponent + kept
	default:
		n = putPointed(out, word, exponent+1, kept)
	}
	return dst[:len(dst)+n]
}

// spread puts the eight decimal digits of n in the bytes of a word, the first in the lowest. Each step divides all
// lanes at once, by multiplying with a reciprocal.
func spread(n uint64) uint64 {
	fours := n/10000 | n%10000<<32
	high := fours * 10486 >> 20 & 0x0000007f0000007f
	twos := high | (fours-100*high)<<16
	high = twos * 103 >> 10 & 0x000f000f000f000f
	return high | (twos-10*high)<<8
}

// putPointed writes the kept digits of a word with a point after the whole ones, and returns the length.
func putPointed(out *[room]byte, word uint64, whole, kept int) int {
	binary.LittleEndian.PutUint64(out[:], word)
	if kept <= whole {
		return whole
	}
	out[whole] = '.'
	binary.LittleEndian.PutUint64(out[whole+1:], word>>(8*whole))
	return kept + 1
}

// AppendFull appends the shortest text that reads back as x, as Python prints it: 1990.0, 0.25, 1e-05.
func AppendFull(dst []byte, x float64) []byte {
	if size := math.Abs(x); x != 0 && !(size >= 1e-4 && size < 1e16) {
		return strconv.AppendFloat(dst, x, 'e', -1, 64)
	}
	if x == math.Trunc(x) {
		return append(strconv.AppendFloat(dst, x, 'f', -1, 64), ".0"...)
	}
	return strconv.AppendFloat(dst, x, 'f', -1, 64)
}
