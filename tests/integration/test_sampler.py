import pickle

import numpy as np
import polars as pl
import pytest
import sklearn
from imblearn.pipeline import make_pipeline
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_validate

from latentpre_db import InputError, repair_frame
from latentpre_db.sklearn import FairSampler, _in_proportion
from tests.support.tables import group_effect, with_proxies

FRAME, ROLES, SCORE = with_proxies(4000, columns=2)
FRAME["i2"] = (FRAME.i2 == "east").astype(int)
PARTS = {role: ROLES[role] for role in ("inadmissible", "admissible")}
X = FRAME[[*PARTS["inadmissible"], *PARTS["admissible"]]]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_fold_trains_on_the_repair_of_its_own_training_rows(db):
    sampler = FairSampler(**PARTS, method="relabel", connection=db.dsn)
    model = pickle.loads(pickle.dumps(clone(make_pipeline(sampler, LogisticRegression()))))
    with sklearn.config_context(enable_metadata_routing=True):
        sampler.set_fit_resample_request(sensitive_features=True)
        found = cross_validate(
            model, X, FRAME.y, params={"sensitive_features": FRAME.s}, cv=KFold(2), return_estimator=True
        )
    rows = repair_frame(FRAME[2000:], connection=db.dsn, method="relabel", **ROLES).frame
    by_hand = LogisticRegression().fit(rows[list(X)], rows.y)
    fitted = pickle.loads(pickle.dumps(found["estimator"][0]))
    assert fitted.predict_proba(X) == pytest.approx(by_hand.predict_proba(X))
    assert found["test_score"][0] == by_hand.score(X[:2000], FRAME.y[:2000])
    assert fitted[0].result_.rows == 2000


def test_pandas_polars_and_arrays_give_the_same_rows_in_their_own_types(db):
    sampler = FairSampler(**PARTS, latent_states=2, connection=db.dsn)
    with pytest.warns(UserWarning, match="would have a gap of"):
        rows, labels = sampler.fit_resample(X, FRAME.y, sensitive_features=FRAME[["s"]])
    assert rows.dtypes.equals(X.dtypes) and labels.name == "y" and not rows.equals(X)
    polars = pl.DataFrame(X.to_dict("list"))
    new, y = sampler.fit_resample(polars, pl.Series(FRAME.y.tolist()), sensitive_features=pl.Series(FRAME.s.tolist()))
    assert (new.to_dict(as_series=False), y.to_list()) == (rows.to_dict("list"), labels.tolist())
    sampler.set_params(inadmissible=[0, 1, 2], admissible=np.array([3, -1]))
    new, y = sampler.fit_resample(X.to_numpy(), FRAME.y.tolist(), sensitive_features=FRAME.s.to_numpy())
    assert np.array_equal(new, rows.to_numpy()) and np.array_equal(y, labels)


def test_reweigh_resamples_since_weights_cannot_be_handed_on(db):
    sampler = FairSampler(**PARTS, method="reweigh", connection=db.dsn)
    with pytest.warns(UserWarning, match='"id" of X have no role'):
        rows, labels = sampler.fit_resample(X.assign(id=FRAME.id), FRAME.y, sensitive_features=FRAME.s)
    assert labels.equals(FRAME.y[rows.id]) and len(rows) == pytest.approx(4000, rel=0.03)
    assert all(len(_in_proportion(np.array([0.5, 1.5] * 5), seed)) != 10 for seed in range(30))
    assert abs(group_effect(labels, FRAME.s[rows.id], SCORE[rows.id])) < 0.25


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((X, FRAME.y, None), "enable_metadata_routing"),
        ((X, FRAME.y, FRAME.s[1:]), "X has 4,000 rows, and the sensitive values 3,999"),
        ((X, FRAME.y, FRAME.s[::-1]), "X and sensitive_features have different indexes"),
        ((X, FRAME.y[::-1], FRAME.s), "X and y have different indexes"),
        ((X.assign(s=0), FRAME.y, FRAME.s), 'both have a column "s", and they differ'),
        ((X, FRAME[["y", "s"]], FRAME.s), "y has 2 columns"),
        ((FRAME.y.to_numpy(), FRAME.y, FRAME.s), "first in the pipeline"),
        ((X, FRAME.y, FRAME.i0), "give it one role"),
    ],
)
def test_wrong_arguments_are_refused(db, arguments, said):
    with pytest.raises(InputError, match=said):
        FairSampler(**PARTS, connection=db.dsn).fit_resample(*arguments[:2], sensitive_features=arguments[2])
