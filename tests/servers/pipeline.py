"""The model that every server serves. Both environments train it, since pickles do not travel."""

from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier


def train(rows):
    columns = make_column_transformer(
        (OneHotEncoder(), ["city", "sex"]),
        (SimpleImputer(add_indicator=True), ["age", "income", "pets"]),
    )
    model = make_pipeline(columns, DecisionTreeClassifier(random_state=0))
    return model.fit(rows.drop(columns="label"), rows["label"])
