% Writes the two files beside it, with GNU Octave. H(b, k, m, n) spells its own indices.
for b = 1:3, for k = 1:4, for m = 1:2, for n = 1:2
  H(b, k, m, n) = 1e-6 * (10 * b + k + 1i * (10 * m + n));
end, end, end, end
H(2, 3, :, :) = 0;
for b = 1:3
  ap(b).H = squeeze(H(b, :, :, :));
  for k = 1:4
    C{b, k} = squeeze(H(b, k, :, :));
  end
end
run.H = H;
run.note = "text";
save -hdf5 saved.h5 H C ap run
save -v7 saved.mat H C ap run
