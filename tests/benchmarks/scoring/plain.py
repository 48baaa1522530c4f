"""Theft scores as an analyst would make them with pandas and XGBoost: `plain.py DATA OUT`."""

import sys
from pathlib import Path

import pandas as pd
import xgboost

PRESENT = pd.Timestamp("2025-01-01")


def features(data):
    customers = pd.read_csv(data / "customers.csv", parse_dates=["feature_connected"])
    inspections = pd.read_csv(data / "inspections.csv", parse_dates=["date"])
    bills = pd.read_csv(data / "consumption.csv", parse_dates=["month"]).drop_duplicates()
    customers = customers.merge(inspections, how="left").set_index("customer")
    cut = customers["date"].fillna(PRESENT).dt.to_period("M").dt.start_time
    rise = bills.groupby(["customer", "meter"])["reading_kwh"].diff()
    bills["use"] = bills["kwh"].fillna(rise).where(lambda kwh: kwh >= 0) / bills["bill_months"]
    bills["age"] = (bills["customer"].map(cut) - bills["month"]).dt.days
    bills = bills[bills["age"] > 0]
    grouped = bills.groupby("customer")
    table = grouped["use"].agg(["mean", "std", "min", "max", "median", "last", "count"])
    table["meters"] = grouped["meter"].nunique()
    table["bill_months"] = grouped["bill_months"].mean()
    for days in (92, 183, 365, 730):
        recent = bills[bills["age"] <= days].groupby("customer")["use"].mean()
        table[f"last_{days}"] = recent / (table["mean"] + 1)
    remarks = pd.get_dummies(bills["feature_remark"])
    table = table.join(remarks.groupby(bills["customer"]).mean())
    table = table.reindex(customers.index).join(customers[["latitude", "longitude"]])
    table["connected"] = (cut - customers["feature_connected"]).dt.days
    return customers, table.join(pd.get_dummies(customers["feature_tariff"]))


def main(data, out):
    customers, table = features(data)
    is_candidate = customers["candidate"]
    labelled = xgboost.DMatrix(table[~is_candidate], customers["fraud"][~is_candidate].astype(int))
    options = {"objective": "binary:logistic", "max_depth": 5, "eta": 0.05, "subsample": 0.8}
    model = xgboost.train(options, labelled, 300)
    chance = model.predict(xgboost.DMatrix(table[is_candidate]))
    out.mkdir()
    customers[is_candidate].assign(fraud_probability=chance).to_csv(out / "customers.csv")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
