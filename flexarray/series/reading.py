import pandas as pd, xarray as xr
def read(path, timezone=None):
    d=pd.read_csv(path); d['time']=pd.to_datetime(d.time,utc=True).dt.tz_localize(None)
    return d.set_index('time').to_xarray().assign_attrs(timezone=timezone)
