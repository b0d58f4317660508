"""Looking into the catalog, past the program."""


def saved_models(db):
    """Return the names of the models that this role has saved, in whichever table."""
    names = []
    for (table,) in db.rows(
        "SELECT tablename FROM pg_tables WHERE schemaname = 'latentpre_models' AND tableowner = current_user"
    ):
        own_table = table.startswith("model_")
        names += (
            [table]
            if own_table
            else [name for (name,) in db.rows(f"SELECT DISTINCT model FROM latentpre_models.{table}")]
        )
    return sorted(names)


def notices(db, statement, parameters=None):
    """Run a statement, and return its warnings."""
    heard = []
    with db.connect(autocommit=True) as connection:
        connection.add_notice_handler(lambda notice: heard.append(notice.message_primary))
        connection.execute(statement, parameters)
    return heard
