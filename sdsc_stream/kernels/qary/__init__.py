"""The q-ary code of byte mode: labels, and the correction of up to two edits."""
