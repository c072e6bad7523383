/** Common data formats that are not read, each with advice on converting it to one that is. */

const SAVE = 'numpy.savez("data.npz", x=examples, y=labels)';
const viaPandas = (reader: string): string => `convert it with pandas.${reader}(path).to_csv("data.csv", index=False)`;
const viaNumpy = (reader: string): string => `read it with ${reader}, then ${SAVE}`;

const FORMATS: [ending: RegExp, name: string, remedy: string][] = [
  [/\.(zip|tar|tgz|tar\.(gz|bz2|xz|zst)|7z|rar|bz2|xz|zst)$/, 'an archive', 'unpack it and give the folder'],
  [/\.(parquet|pq)$/, 'a Parquet file', viaPandas('read_parquet')],
  [/\.feather$/, 'a Feather file', viaPandas('read_feather')],
  [/\.arrow$/, 'an Arrow file', viaNumpy('datasets.Dataset.from_file')],
  [/\.(xlsx|xlsm|xls|ods)$/, 'a spreadsheet', 'save the sheet as CSV'],
  [/\.(jsonl|ndjson)$/, 'a JSON Lines file', viaNumpy('pandas.read_json(path, lines=True)')],
  [/\.(h5|hdf5?)$/, 'an HDF5 file', viaNumpy('h5py.File')],
  [/\.(pt|pth)$/, 'a PyTorch file', viaNumpy('torch.load')],
  [/\.(pkl|pickle|p)(\.gz)?$/, 'a Python pickle', viaNumpy('pickle.load')],
  [/\.tfrecords?(-\d+-of-\d+)?(\.gz)?$/, 'a TFRecord file', viaNumpy('tf.data.TFRecordDataset')],
  [/\.mat$/, 'a MATLAB file', viaNumpy('scipy.io.loadmat')],
  [/\.arff$/, 'an ARFF file', viaNumpy('scipy.io.arff.loadarff')],
  [/\.(libsvm|svm|svmlight)$/, 'a LIBSVM file', viaNumpy('sklearn.datasets.load_svmlight_file')],
  [/\.(mdb|lmdb)$/, 'an LMDB database', viaNumpy('lmdb.open')],
  [/\.(sqlite3?|db)$/, 'an SQLite database', 'export the table with sqlite3 -header -csv'],
  [/\.(nc|netcdf)$/, 'a NetCDF file', viaNumpy('xarray.open_dataset')],
  [/\.zarr$/, 'a Zarr store', viaNumpy('zarr.open')],
  [
    /\.safetensors$/,
    'a safetensors file',
    `give weights to --weights; for data, ${viaNumpy('safetensors.numpy.load_file')}`,
  ],
  [/\.nii(\.gz)?$/, 'a NIfTI volume', viaNumpy('nibabel.load')],
  [/\.dcm$/, 'a DICOM image', viaNumpy('pydicom.dcmread')],
  [/\.(bmp|p[bgpn]m|heic|heif|jp2|tga)$/, 'an image of a kind that is not read', 'convert it with mogrify -format png'],
  [/\.(wav|flac|mp3|ogg|mp4|avi|mkv)$/, 'a recording', `compute arrays of one shape from the recordings, then ${SAVE}`],
  [/\.json$/, 'a JSON file', viaPandas('read_json')],
  [/\.(txt|data|dat)$/, 'a text file', `name a table .csv; turn prose into token ids, then ${SAVE}`],
];

/** What the file is and what to do with it, if its name tells. The second is higher for formats that are seldom data. */
function formatOf(name: string): [text: string, rank: number] | undefined {
  const rank = FORMATS.findIndex(([ending]) => ending.test(name.toLowerCase()));
  return rank < 0 ? undefined : [`is ${FORMATS[rank][1]}: ${FORMATS[rank][2]}`, rank];
}

/** The one of `paths` that most likely holds data, with its format and the way to convert it. */
export function findOtherFormat(paths: readonly string[]): { path: string; cause: string } | undefined {
  let best: { path: string; cause: string; rank: number } | undefined;
  for (const path of paths) {
    const [cause, rank] = formatOf(path) ?? ['', Infinity];
    if (rank < (best?.rank ?? Infinity)) best = { path, cause, rank };
  }
  return best;
}
