"""What the benchmarks that run in sections share: the folder of real records, and the loop."""

import os
import time
import warnings
from pathlib import Path

import xdenoise


def parse(parser):
    """Add `--data` to a parser that has `--sections`, and return the options."""
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("XDENOISE_DATA") or None,
        help="the folder of real records (default: XDENOISE_DATA)",
    )
    options = parser.parse_args()
    if options.data is not None and not options.data.is_dir():
        parser.error(f"the data folder {options.data} does not exist")
    return options


def run(options, sections, need_data, setting):
    """Call each chosen section with the folder and the `setting`."""
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    for name in options.sections:
        if options.data is None and sections[name] in need_data:
            print(f"\nSkipped the section {name}: set XDENOISE_DATA or --data.")
        else:
            sections[name](options.data, setting)
    print(f"\nTook {time.process_time():.0f} s of processor time.")
