"""From files and data frames to a `Trial`."""


def from_frame(frame, **keys):
    from tbkit.read._thin import read
    from tbkit.read.options import TrialOptions

    top = {k: keys.pop(k) for k in list(keys) if k in TrialOptions.model_fields}
    return read(TrialOptions(data=keys, **top), frame)
