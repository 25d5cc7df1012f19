"""Small made-up measurements, and ways to write them."""

HEADER = ["emc_mhz", "gpu_mhz", "cpu_mhz", "latency_ms", "power_w"]
ROWS = [
    [emc, gpu, 1734, round(2e5 / emc + 3e5 / gpu, 2), round(2 + emc / 2000 + gpu / 900, 3)]
    for emc in (408, 665.6, 1065.6, 1600)
    for gpu in (307.2, 614.4, 998.4)
]


def table(header=HEADER, rows=ROWS, delimiter=",", cell=str):
    lines = [header, *([cell(value) for value in row] for row in rows)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def with_cell(row, column, value):
    """The clean table with one cell replaced; `row` 0 is on line 2."""
    rows = [list(each) for each in ROWS]
    rows[row][column] = value
    return table(rows=rows)


def tegrastats_line(emc, gpu, total_mw, *, load=99, cpu=1734, stamp=""):
    """As on a TX1; without a rate where it is None, as when tegrastats is not root."""
    emc, gpu = (f"@{int(rate)}" if rate else "" for rate in (emc, gpu))
    return (
        f"{stamp}RAM 2100/3964MB (lfb 90x4MB) IRAM 0/252kB(lfb 252kB) CPU [9%@{cpu},off,0%@{cpu},1%@{cpu}] "
        f"EMC_FREQ 20%{emc} GR3D_FREQ {load}%{gpu} CPU@41C GPU@40.5C VDD_IN {total_mw}/9999 VDD_CPU 400/410\n"
    )


CLEAN = table()
