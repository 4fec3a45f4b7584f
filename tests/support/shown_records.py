"""What the owner and the agent are shown of a home's purchases and withdrawals, without taking any of them up."""


def shown_records(home):
    orders = home.json("orders", "--limit", "1000")["orders"]
    agents = [each["name"] for each in home.json("agents")]
    return {
        "orders show": {each["purchase_id"]: _story(home, each["purchase_id"]) for each in orders},
        "wallet": {name: home.json("wallet", "--agent", name)["withdrawals"] for name in agents},
        "statement": home.json("statement"),
        **home.as_agent(_ask_the_server, resumes=False),
    }


def _story(home, purchase_id):
    story = home.json("orders", "show", purchase_id)
    # The audit log's head hash vouches for the rest of each entry.
    return story | {"timeline": " ".join(entry["event"] for entry in story["timeline"])}


async def _ask_the_server(model):
    status, bought = await model.ok("get_status"), await model.ok("list_purchases")
    unfinished = {each["purchase_id"]: each["state"] for each in status["unfinished_purchases"]}
    return {
        "get_status": {"addresses": status["addresses"], "limits": status["limits"], "unfinished": unfinished},
        "list_purchases": {"count": bought["count"], "total": bought["total"]},
    }
