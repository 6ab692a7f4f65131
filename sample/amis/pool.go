package amis

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
)

// A Pool holds the simulations of a run and the proposals that they came from.
// It does not depend on the map, so it can be resumed with another. Its slices
// are shared between results, and are for reading only.
type Pool struct {
	Parameters [][]float64 // by simulation, then parameter
	Prevalence [][]float64 // by simulation, then time
	batches    []batch
}

// Seed returns the seed that simulation j was run with, which is j+1.
func (*Pool) Seed(j int) uint64 { return uint64(j) + 1 }

// Iterations returns the number of batches in the pool.
func (p *Pool) Iterations() int { return len(p.batches) }

// clipped returns a pool that can be extended without touching p.
func (p *Pool) clipped() Pool {
	return Pool{slices.Clip(p.Parameters), slices.Clip(p.Prevalence), slices.Clip(p.batches)}
}

func (p *Pool) hasShape(dim, times int) bool {
	n := 0
	for _, b := range p.batches {
		n += b.Size
		if b.Size <= 0 || b.Proposal != nil && !b.Proposal.hasDim(dim) {
			return false
		}
	}
	return n > 0 && isMatrix(p.Parameters, n, dim) && isMatrix(p.Prevalence, n, times)
}

func isMatrix(m [][]float64, height, width int) bool {
	return len(m) == height && !slices.ContainsFunc(m, func(row []float64) bool { return len(row) != width })
}

// rows returns a matrix of NaN.
func rows(height, width int) [][]float64 {
	return slices.Collect(slices.Chunk(slices.Repeat([]float64{math.NaN()}, height*width), width))
}

// A saved pool is this line, a savedPool in gob, and a CRC-32 of both.
const (
	poolMagic  = "amis pool "
	poolHeader = poolMagic + "1\n"
)

type savedPool struct {
	Parameters, Prevalence [][]float64
	Batches                []batch
}

// MarshalBinary saves the pool, for Options.Resume.
func (p *Pool) MarshalBinary() ([]byte, error) {
	out := bytes.NewBufferString(poolHeader)
	if err := gob.NewEncoder(out).Encode(savedPool{p.Parameters, p.Prevalence, p.batches}); err != nil {
		return nil, err
	}
	return binary.LittleEndian.AppendUint32(out.Bytes(), crc32.ChecksumIEEE(out.Bytes())), nil
}

// UnmarshalBinary restores a pool saved by MarshalBinary.
func (p *Pool) UnmarshalBinary(data []byte) error {
	if !bytes.HasPrefix(data, []byte(poolMagic)) {
		return errors.New("amis: not a saved pool")
	}
	if !bytes.HasPrefix(data, []byte(poolHeader)) {
		return errors.New("amis: the saved pool has a format version other than 1, which this program reads")
	}
	end := len(data) - crc32.Size
	if end < len(poolHeader) || binary.LittleEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return errors.New("amis: the saved pool is damaged")
	}
	var saved savedPool
	if err := gob.NewDecoder(bytes.NewReader(data[len(poolHeader):end])).Decode(&saved); err != nil {
		return fmt.Errorf("amis: the saved pool is damaged: %w", err)
	}
	*p = Pool{saved.Parameters, saved.Prevalence, saved.Batches}
	return nil
}
