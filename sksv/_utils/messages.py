"""Every kind of warning, with its wording.

Each text is a template. Its fields in braces are filled from a ``Finding``'s ``figures`` and
``rows``. Warnings of one kind are merged, unless they differ in ``name`` or in ``assets``.
"""

from enum import Enum

from sksv import exceptions


class Data(Enum):
    """Warnings that the values in the user's data look wrong."""

    NEVER_ON_ONE_ROW = (
        "Some assets hardly ever have a return on the same row, such as {first!r} and {second!r}, "
        "so their correlation is unknown and portfolio risk is wrong. If they were joined on "
        "timestamps of different hours or time zones, join them on dates, as with "
        "series.tz_localize(None) and index.normalize()."
    )
    PRICED_RARELY = (
        "{assets}: most returns follow rows with a zero or missing return, as when a price is "
        "quoted only once a week. Each such return spans several periods but is taken as a "
        "one-period return, so its volatility is too high and its correlations too low. Compute "
        "all returns on the dates that these assets share, as from prices.dropna()."
    )
    HELD_WHILE_SILENT = (
        "{assets}: held on a long stretch of rows whose returns are all zero or missing, as before "
        "a listing or after a delisting, so the portfolio's returns lack that risk there. Pass "
        "only rows on which every held asset trades, or give it no weight."
    )
    BAD_PRINT = (
        "These values are about {ratio:.3g} times the size that the model expects: {rows}. Later "
        "forecasts rest on them. Correct a bad print or an unadjusted split, or set it to NaN. "
        "Pass returns in the units of the fit (percent or fractions), and not prices."
    )
    CLOSE_IS_OPEN = (
        "The close{of} is really the open, as in Yahoo's currency bars: each range covers the next "
        "return and not its own, so forecasts that use it see the future. Take each close from the "
        "next row's open, as with X.assign(Close=X['Open'].shift(-1)), and drop any adjusted "
        "close; or use sksv.LogReturns."
    )
    VARIANCE_RESTS_ON_ROWS = (
        "The variance rests on a row or two: without {rows: and }, a typical forecast of "
        "volatility changes by a factor of {factor:.2g}. Correct a bad print or an unadjusted "
        "split, or set it to NaN. If the return is real, AutoSV and SVt are swayed least."
    )
    FORECASTS_REST_ON_ROWS = (
        "The latest forecasts rest on a row or two: {rows: and }, {size:.0f} times the typical "
        "size of a residual. Correct a bad print or an unadjusted split, or set it to NaN."
    )
    LEAKED_MEASURE = (
        "A measure seems to have seen the future: {measure!r} predicts the size of the next row's "
        "return far better than is plausible, so fits and backtests look better than live "
        "forecasts will. Put each value on the row at whose end it is known, which may take "
        "shift(1), and check that each bar's close is not its open."
    )
    FAR_REGRESSOR = (
        "A regressor is far outside its training range: {regressor!r} is {value:.3g} at "
        "{rows[0]}{others}, and was {low:.3g} to {high:.3g} in training. The nearest training "
        "value was used instead. Check its unit, or refit on rows with such values. Past "
        "volatility, such as a lagged range or squared return, belongs in measures=."
    )
    FEW_RETURNS = (
        "X has only {count} returns, too few to trust the estimates. Pass a longer series."
    )
    ABSENT_PERIODS = (
        "The dates of X skip some periods, as after {date}, and lags count rows. Put in rows of "
        "NaN for those periods, as with asfreq or reindex."
    )
    DIFFERENCED_BACKWARDS = (
        "The rows are newest first and the newest is NaN, which suggests diff() or pct_change() on "
        "newest-first prices. If so, every return has the wrong sign and date. Sort the prices "
        "first with sort_index(), or use sksv.LogReturns."
    )
    MEASURE_IN_OTHER_UNIT = (
        "The measure {name!r} is about {ratio:.2g} times its typical size in the training data. "
        "Pass it in the same units as there (percent or fractions, variance or volatility)."
    )
    MARKET_IN_OTHER_UNIT = (
        "The market column {name!r} is about {ratio:.2g} times its typical size in the training "
        "data. Pass its returns in the same units as there, and not prices."
    )
    RENAMED = (
        "The returns are named {name!r}, but the model was fitted on {fitted!r}. If that is "
        "intended, rename the column or pass an array to silence this warning."
    )
    GROSS_RETURNS = "X lies around 1.0, like gross returns. Pass numpy.log(X), or X - 1."
    PRICES = (
        "X is almost always positive, like prices. Pass returns: see sksv.LogReturns. For a rate "
        "or a yield, let the mean move with lags=."
    )
    OTHER_UNIT = (
        "These values are about {ratio:.2g} times the size that the model expects. Pass returns in "
        "the units it was fitted on (percent or fractions), and not prices."
    )
    ZEROS_ARE_MISSING = (
        "{name} returns were treated as missing: {reason}, which the model would mistake for very "
        "low volatility. The results describe the days on which the price changes. Set "
        "zeros='missing' to accept this, or zeros='observed' to keep those returns."
    )
    STALE = (
        "These returns have many zeros or other repeated values, as from a trading halt or "
        "forward-filled prices, and the model will read them as low volatility. Set them to NaN, "
        "or fit with zeros='missing'. If you demean the returns, subtract the same mean as from "
        "the training data."
    )
    UNREAD_DATES = (
        "The column {label!r} of {name} holds numbers that are neither YYYYMMDD nor Unix times, so "
        "it was not read as dates. Convert it to dates, or drop it."
    )
    SYMBOLS_IN_INDEX = (
        "The index of {name} may hold several assets ({shown}), but all rows were read as one "
        "series. {fix}"
    )
    IDS_IN_INDEX = (
        "The index of {name} may hold several assets with numeric IDs, but all rows were read as "
        "one series. {fix}"
    )
    OFTEN_CLOSED = (
        "{assets}: regularly closed on rows where others trade, as stocks are at weekends beside "
        "crypto. Forecasts take every market as open, so risk is too high on those rows. Give "
        "closed markets a weight of 0 there, or compute all returns on the dates that the assets "
        "share, as from prices.dropna()."
    )
    CASH_MOVED = (
        "{assets}: constant in the training data and so taken as cash, but different in these "
        "rows. Forecasts still give the old return and no risk. Fit again."
    )
    LEFT_OUT_OF_UPDATE = (
        "{assets}: held, but left out of the last update, so the model has not seen that day's "
        "return. Pass every asset that is held, with NaN if its market was closed."
    )
    MANY_LEFT_OUT = (
        "{count} of the {total} assets are left out. The common factor is measured from all of "
        "them, so the risk of the others can be far off. Pass every asset, or fit on just those "
        "that you pass."
    )
    SILENT = (
        "{assets}: used after more than {count} rows of zero or missing returns, as before a "
        "listing or after a delisting, so the forecast is stale. {fix}"
    )
    STACKED_ASSETS = (
        "The column {label!r} of X names several assets ({first!r}, {second!r}), but all rows were "
        "read as one series. Pass one asset, or pivot to two levels of columns. If they are one "
        "asset, drop that column."
    )
    LAST_PRICE_DIFFERS = (
        "X starts on the last training date, with another price. Either that bar was unfinished at "
        "fit, or the prices were adjusted since for a dividend or a split, so the first return may "
        "be wrong. Start X one row earlier."
    )
    PRICES_FAR_APART = (
        "The first price of X is far from the last training price: a log return of size "
        "{size:.2g}. If the prices were adjusted since the fit, as for a split, let X start two "
        "rows before the training rows end, or fit again."
    )
    JUMP = (
        "A value is far from its forecast: at {rows}, by {ratio:.3g} times a typical forecast "
        "error. Check that it is in the units of the fit, and that no rows are left out before it."
    )
    NEWEST_FIRST = (
        "X has no dates, and only its last row is NaN, as when returns of newest-first prices lose "
        "their dates in a ColumnTransformer or in polars output. If so, the model is fitted "
        "backward in time: sort the prices oldest first. If not, drop that row."
    )


class History(Enum):
    """Warnings that the observations before a forecast are missing, or cannot be placed in time."""

    DRIFT_IS_LOST = (
        "The decision of {date} still holds on the first row of X, {first}, and X lacks the "
        "returns in between, so the weights have not drifted with those. Pass an X that starts "
        "by that decision, and slice the result."
    )
    GAP = (
        "There is a long gap in the dates: {before} ends at {last}, {length} before {after} "
        "starts. The gap is ignored, so the first forecasts after it rest on out-of-date "
        "volatility. Pass the rows in between too, or rows of NaN for them."
    )
    FUTURE_FROM_FIRST_ROW = (
        "future was read from its first row: it has dates and more rows than the horizon, but the "
        "rows before it came without dates, and cannot be matched to its rows. Give those rows "
        "their dates, or pass only the rows of the periods ahead."
    )
    FUTURE_IS_PAST = (
        "future starts in the past: its first row, {first}, was used for the period after {last}. "
        "Pass the rows of the periods ahead."
    )
    FUTURE_IS_LATE = (
        "future starts late: its row of {first} was used for the period after {last}. Pass the "
        "rows of the periods ahead."
    )
    COLD_START = (
        "The forecast starts cold, from the average volatility: the model has seen few rows or "
        "none. Pass the earlier rows as history=, or set resume=True to continue from the training "
        "data. history=[] accepts a cold start."
    )
    FIRST_RETURN_IS_LOST = (
        "The first return of X is NaN, as when the transformer does not know the price before it, "
        "so the model does not see that day's return. Give LogReturns or OHLCReturns resume=True "
        "too."
    )
    PLACE_IS_UNSURE = (
        "X has few rows and no dates, and its values also occur in the training data, perhaps by "
        "chance. The results assume that X {assumed}. To remove the doubt, use data with a date "
        "index, or pass the rows before X to the model as history=."
    )
    DATE_IS_UNUSED = (
        "A row's date was not used, so the stream cannot tell if that row comes again. Give it as "
        "a date or as ISO text such as 2024-01-31: as the row's pandas label, or as an entry "
        "called 'date'."
    )
    OTHER_PRICES = (
        "X is named {name!r} and the training prices {fitted!r}, so X does not continue them."
    )
    FUTURE_ON_CLOSED_DAYS = (
        "future has a row for {date}, and the series never has one on that day of the week. It was "
        "used for a period all the same. Pass a row for each trading day ahead."
    )
    OTHER_FREQUENCY = (
        "The rows of {name} have another frequency than the model: they are {new} apart, and the "
        "earlier rows were {old} apart. The model takes each row as one period, so the forecasts "
        "are of the wrong size. Resample the returns, or fit on rows of this frequency."
    )


class Misfit(Enum):
    """Warnings that a model suits the data badly, or that an estimate is unreliable."""

    ON_A_BOUNDARY = "The estimate of {name} is on a boundary of its range: {cause}."
    CONSTANT_REGRESSORS = (
        "The regressors {name} are constant on the rows that have a return: their effect cannot be "
        "learned, and forecasts ignore them. Leave them out, or fit on rows where they vary."
    )
    EXPLOSIVE_MEAN = (
        "The mean is explosive: it grows by a factor of {factor:.4g} each period, so long-horizon "
        "forecasts diverge. Fit the changes of the series or of its log."
    )
    NEEDS_A_CONSTANT = (
        "The mean has no constant, and these rows need one: its other coefficients are biased to "
        "make up for it. Pass fit_mean=True."
    )
    COARSE_GRID = (
        "The grid is too coarse: its cells are {spacing:.2g} wide, and a typical shock to the log "
        "variance is {shock:.2g}. The log-likelihood is off by {error:.2g}. Raise n_states, or "
        "leave it 'auto'."
    )
    NARROW_GRID = (
        "The grid is too narrow: bound is {bound:.3g}, and the log variance has a standard "
        "deviation of {spread:.2g}. The log-likelihood is off by {error:.2g}. Raise bound and "
        "n_states, or leave them 'auto'."
    )
    AUTOCORRELATED = (
        "The returns are autocorrelated: {lagged:.2f} from one row to the next, beyond what the "
        "model's mean explains, so its risk figures are off. {cure}, or check for overlapping, "
        "smoothed or bouncing prices."
    )
    SIZE_IS_OFF = (
        "The forecasts of volatility are off: on the training rows they are {factor:.2g} times the "
        "size of the returns. Check for stale prices, a peg or a few huge values."
    )
    TIME_OF_DAY = (
        "Volatility depends on the time of day: at {hour:02}:{minute:02} returns are at least "
        "{factor:.2g} times their forecast size. Add dummies for the time of day, such as "
        "pandas.get_dummies(X.index.time), and name them in regressors=."
    )
    BOOK_SIZE_IS_OFF = (
        "This portfolio's risk is far off: on the training rows its forecast volatility was "
        "{factor:.2g} times the size of its returns. {remedy}"
    )
    BOOK_SUMS_ARE_OFF = (
        "This portfolio's multi-period risk is far off: its training returns are autocorrelated, "
        "so the forecast for {length} periods is about {factor:.2g} times the right size. Markets "
        "that close at different hours cause this. Fit on weekly returns, or fit a model of one "
        "series to the portfolio's own returns over that many periods."
    )
    LAMBDA_AT_AN_END = (
        "The best lambda, {lam:g}, is at an end of the grid. Add {name} values to lams.{caution}"
    )
    OVERCONFIDENT = (
        "MultiSV has too many assets for its rows: on rows that it has not seen, hedged and "
        "optimised portfolios have about {factor:.2g} times the forecast variance. Use FactorSV."
    )
    GIVEN_BEYOND_REACH = (
        "A given return is more extreme than any that its asset's model can produce, so the "
        "volatility after it is too low. Use a model with heavier tails, such as AutoSV."
    )
    GARCH_FAILED = (
        "The GARCH fit failed: its log-likelihood is {shortfall:,.0f} below that of a constant "
        "variance. Fit on more rows, or use a simpler model such as Garch(o=1, dist='t')."
    )
    GARCH_NOT_INVERTIBLE = (
        "The fitted variance equation is not invertible: an error in one row's variance grows with "
        "time, so forecasts on new rows can collapse or explode. Fit on more rows, or use a "
        "simpler model such as Garch(o=1, dist='t')."
    )
    GARCH_IS_ABSURD = (
        "The GARCH forecasts are absurd: the volatility reaches {ratio:.2g} times the size of the "
        "returns. Set any bad prints or stale prices to NaN. If there are none, the fitted "
        "variance equation is unstable. Fit on more rows, or use a simpler model such as "
        "Garch(o=1, dist='t')."
    )
    GARCH_LACKS_VARIANCE = (
        "EGARCH with tails this heavy has no finite variance beyond one step: the simulated "
        "volatility and expected shortfall rest on a few paths and change with the seed. The value "
        "at risk is still reliable. For the others, use dist='normal' or vol='GARCH'."
    )
    GARCH_EXPLODES = (
        "The simulated GARCH variance explodes: the volatility grows {growth:.2g} times. Shorten "
        "the horizon. Fit on more rows, or use a simpler model such as Garch(o=1, dist='t')."
    )


class Convergence(Enum):
    """Warnings that an optimiser did not converge."""

    DRAWN_TO_REPEATS = (
        "The fit is drawn to the values that do not change: the likelihood grows without limit as "
        "their volatility falls, so the estimates mean little. If X is rounded, add uniform noise "
        "of up to half its last digit. For stale prices, pass zeros='missing'."
    )
    DRAWN_TO_ZEROS = (
        "The fit is drawn to the zero returns: the likelihood grows without limit as their "
        "volatility falls, so the estimates mean little. Pass zeros='missing'."
    )
    STALLED = (
        "The fit did not converge: no step improves it any more. Raise tol, or check for bad "
        "values."
    )
    OUT_OF_STEPS = "The fit did not converge in {n_steps} steps. Raise max_iter."
    FOLDS_UNFINISHED = (
        "{count} of the {n_fits} cross-validation fits did not converge. Raise max_iter or tol."
    )
    GARCH_UNFINISHED = (
        "arch's optimiser did not converge at the best fit that it found. Try a simpler model."
    )


class Failure(Enum):
    """Warnings that a part of a larger job, such as one asset's fit, failed and was left out."""

    WINDOWS_FAILED = (
        "{prefix}{n_failed} of {count} windows failed, and their rows are NaN: see "
        "attrs['failures']. The first, at row {row}, with {error}"
    )
    REFITS_FAILED = "{n_failed} of {n_boot} refits failed and are left out. The first: {error}"
    ASSETS_FAILED = (
        "{assets} could not be fitted, and results there are NaN: see failures_. For {first}"
    )
    HELD_WITHOUT_A_MODEL = (
        "{assets}: held, but without a model, so those rows are NaN. An asset needs {count} "
        "non-zero returns before it is fitted, and walk_forward then refits at once."
    )
    CASH_IN_SKFOLIO = (
        "{assets}: constant, and skfolio needs a positive variance, so results there are NaN. Drop "
        "the column, and hold cash through the optimiser's budget."
    )


class Usage(Enum):
    """Warnings that the user's arguments probably do not say what was meant."""

    Y_IS_IGNORED = (
        "fit ignores y, and models X itself as the returns. If y holds the returns, put them in "
        "one frame with the other columns, and name those in measures= or regressors=."
    )
    OVERRIDE_IS_IGNORED = (
        "The model overrides {name}, which gave no forecast for horizon={horizon}. The column "
        "{column!r} therefore comes from the inherited method. Use horizon=1, or let an override "
        "of predict, value_at_risk or expected_shortfall take arrays and pass on all its arguments."
    )
    START_MAY_BE_A_YEAR = (
        "start={row} was read as a number of rows, not a year, so the first forecast is for "
        "{date}. For the year, pass start='{row}'."
    )
    STEPS_OR_PRICES = (
        "X has no column names, and its first column holds distinct whole numbers, which could be "
        "prices or period numbers. They were read as {reading}. Pass a DataFrame with named "
        "columns, and call any period numbers 'step'."
    )
    SHORT_TESTED_AS_LONG = (
        "var was forecast for a short position, and is tested as if for a long one. Pass "
        "side='short', or side='long' if returns are already those of the short position."
    )
    NEGATIVE_VAR = (
        "var is negative throughout, like a quantile. It must be a positive loss: pass -var."
    )
    OTHER_LEVEL = (
        "{name} was forecast at alpha={claimed:g}, and is tested at {tested:g}. Pass the same "
        "alpha to both."
    )
    ES_AT_OWN_LEVEL = (
        "es was forecast at alpha={claimed:g}, and var is tested at {alpha:g}. es is tested at its "
        "own level: pass es_alpha={claimed:g} if that is meant."
    )
    ES_OF_OTHER_LOSS = (
        "es was forecast for {name}={of_es!r}, and var for {name}={of_var!r}. Pass forecasts of "
        "the same loss."
    )
    BOOTSTRAP_OF_EDITS = (
        "Set by hand after the fit: {name}. The series were simulated from the new values, so the "
        "intervals do not describe the fit. For those of the fit, use conf_int, or fit again."
    )
    OTHER_SERIES = (
        "X is not the series that the model was fitted on, so the intervals do not describe that "
        "fit."
    )
    FROZEN_HAS_SEEN_X = (
        "{name} is frozen, and was fitted on rows that do not all come before those it forecasts, "
        "so it has seen the future. Fit it on earlier rows."
    )
    MAY_OVERLAP = (
        "returns look like overlapping multi-period returns, and the tests take rows as "
        "independent. If they are, pass horizon=; if not, summed=False."
    )
    READING_IS_UNSURE = (
        "{name}. The rows were taken as {reading}. Pass summed=False for one-period returns, "
        "summed=True for overlapping multi-period returns, or horizon=1 for multi-period returns "
        "that do not overlap."
    )
    PRICES_HELD_OUT = (
        "Most of these prices are several steps apart, so their returns span several periods. In a "
        "cross-validation, compute the returns before holding out rows: put the search last in the "
        "pipeline."
    )
    SHOCK_IS_FAR_OUT = (
        "{assets}: given a return of over {count:.0f} times its typical standard deviation. Other "
        "assets follow by their betas, which are unreliable for so extreme a shock, as for a peg "
        "that breaks. Check the unit, and give the other assets' returns too."
    )
    DECIDED_AT_MIDNIGHT = (
        "The decisions have dates without a time, and X has rows at midnight and through the day. "
        "Each was taken as made at 00:00. If it uses that day's returns, it looks ahead: add the "
        "time at which it was made."
    )
    TARGETS_ARE_LARGE = (
        "A decision holds {size:,.0f} times the capital, so a small return changes all its "
        "weights. Pass shares of capital, as fractions: not percent or money."
    )
    TARGETS_ARE_BLANK = (
        "Most rows of targets are all NaN, and each of those sells everything. If they mean no "
        "trade, drop them with targets.dropna(how='all'). If not, pass 0."
    )
    MAY_BE_A_VOLATILITY = (
        "realized moves only {slope:.2g} times as much as the squared returns do, in logs, as a "
        "volatility would. If it is one, pass its square."
    )
    MAY_BE_A_VARIANCE = (
        "The volatility of {name} swings about twice as much as that of the returns, in logs, as a "
        "variance would. If it is one, pass its square root."
    )
    FORECASTS_ARE_MISSING = (
        "{name} has no forecast for {count:,} of the test rows, the first of them {rows}. They are "
        "left out for all models."
    )
    FORECAST_IS_OFF_SCALE = (
        "The {column} of {name} is about {factor:.2g} times what the returns call for. Check its "
        "unit, and that it is for the return over {horizon} period(s)."
    )
    SCORE_IS_OFF_SCALE = (
        "The log_score of {name} differs by {gap:.2g} a row from that of a plain normal "
        "distribution, as for returns in another unit. It must be the log density of the returns "
        "in the units of X_test: in percent, a log density is lower by log(100) than in fractions."
    )
    FORECAST_HAS_SEEN_ITS_ROW = (
        "{name} rises and falls with the very rows that it forecasts, so it has probably seen "
        "them. Each row's forecast must come from the rows before: shift it."
    )
    TIE_BENDS = (
        "{assets}: tied to {name!r} as a leveraged or inverse fund is. Such a tie is linear in "
        "simple returns, and the model takes it as linear in log returns, so the response to this "
        "shock is inaccurate. Fit on simple returns, with returns='simple'."
    )
    FUTURE_IN_OTHER_ORDER = (
        "future has no column names, and was read in the order of the arguments, {name}. X has "
        "those columns in another order. To remove the doubt, pass future as a dict with those "
        "keys."
    )


CATEGORIES: dict[type[Enum], type[exceptions.SksvWarning]] = {
    Data: exceptions.DataWarning,
    History: exceptions.HistoryWarning,
    Misfit: exceptions.FitWarning,
    Convergence: exceptions.ConvergenceWarning,
    Failure: exceptions.FailureWarning,
    Usage: exceptions.UsageWarning,
}
