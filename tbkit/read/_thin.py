import re

import numpy as np
import pandas as pd

from tbkit.trial import Trial, Words


def read(o, f):
    d = o.data
    if not isinstance(f, pd.DataFrame):
        f = (
            pd.read_csv(f, dtype=str, keep_default_na=False)
            if f.suffix == ".csv"
            else pd.read_excel(
                f, sheet_name=d.sheet or 0, dtype=str, keep_default_na=False, engine="calamine"
            )
        )
    f = f.astype(object).where(f.notna(), "").astype(str)
    m = {
        "positive": (1, 0),
        "pos": (1, 0),
        "neg": (0, 0),
        "negative": (0, 0),
        "missing": (-1, 1),
        "": (-1, 1),
        "n/a": (-1, 1),
        "contaminated": (-1, 2),
        "lost": (-1, 3),
        "no_sputum": (0, 4),
        "no sputum": (0, 4),
        "died": (-2, 5),
        "not_due": (-3, 6),
        "not due": (-3, 6),
    }
    m |= {c.lower(): m[k] for k, v in d.codes for c in v}
    ids = sorted(set(f[d.id]), key=lambda s: (len(s), s))
    g = f.groupby(d.id)
    first = g.first().loc[ids]
    used = {d.id, d.arm, d.visit, d.outcome, d.smear, *d.culture}

    def grid(name):
        if d.visit:
            w = (
                f.assign(_t=f[d.visit].astype(float))
                .pivot(index=d.id, columns="_t", values=name)
                .loc[ids]
                .fillna("")
            )
        elif d.outcome:
            w = first[[name]].set_axis([0.0], axis=1)
        else:
            cols = {c: float(x[1]) for c in f if (x := re.fullmatch(name.replace("{visit}", r"(\d+)"), c))}
            used.update(cols)
            w = first[list(cols)].rename(columns=cols).sort_index(axis=1)
        return w.columns.to_numpy(float), np.array([[m[v.lower()] for v in r] for r in w.to_numpy()])

    visits, c = grid(d.outcome or d.culture[0])
    s = grid(d.smear)[1][..., 0] if d.smear else None
    p = {}
    for k in f:
        if k not in used and g[k].nunique().max() == 1:
            v = first[k].where(first[k] != "")
            try:
                p[k] = v.astype(float)
            except ValueError:
                p[k] = v.astype("category")
    a = first[d.arm] if d.arm else pd.Series("all", ids)
    arms = tuple(sorted(set(a), key=lambda x: (x != o.reference_arm, x)))
    return Trial(
        pd.DataFrame(p, index=pd.Index(ids, name="patient")),
        arms,
        a.map(arms.index).to_numpy(),
        visits,
        c[..., 0],
        c[..., 1],
        smears=s,
        time_unit=o.time_unit or "week",
        simulated=o.simulated,
        words=Words("outcome", "outcomes") if d.outcome else Words(),
    )
