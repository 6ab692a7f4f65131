// Package csvdir runs cascades from at_cascade's folders of CSV files, and writes the files that at_cascade writes.
//
// [Read] turns a folder into a [cascade.Spec], and [Check] reports its faults. [Fit] runs it, [Predict] predicts from
// its fits, and [Open] reads its results. [Simulate] makes data for a study whose truth is known.
//
// A run can be stopped at any moment. Each file appears whole or not at all, and calling [Fit] again finishes the rest.
package csvdir
