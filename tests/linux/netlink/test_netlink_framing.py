"""Our netlink framing, with pyroute2 as the judge."""

from pyroute2.netlink.nfnetlink.nftsocket import nft_chain_msg

from manetd.linux.netlink import netlink_framing as netlink

HOOK = netlink.nested(4, netlink.attribute(1, 2), netlink.attribute(2, 10))
BODY = bytes(4) + netlink.attribute(3, "odd-length") + HOOK


def test_pyroute2_reads_what_we_write():
    chain = nft_chain_msg(netlink.message(3, netlink.REQUEST, 77, BODY))
    chain.decode()
    assert (chain["header"]["type"], chain["header"]["sequence_number"]) == (3, 77)
    assert chain.get_attr("NFTA_CHAIN_NAME") == "odd-length"
    assert chain.get_attr("NFTA_CHAIN_HOOK").get_attr("NFTA_HOOK_PRIORITY") == 10


def test_we_read_what_pyroute2_writes():
    chain = nft_chain_msg()
    chain["header"].update(type=3, sequence_number=77)
    hook = {"attrs": [("NFTA_HOOK_HOOKNUM", 2), ("NFTA_HOOK_PRIORITY", 10)]}
    chain["attrs"] = [("NFTA_CHAIN_NAME", "odd-length"), ("NFTA_CHAIN_HOOK", hook)]
    chain.encode()
    first, (kind, sequence, body) = netlink.split_messages(2 * bytes(chain.data))
    assert first == (kind, sequence, body) and (kind, sequence) == (3, 77)
    found = body[4:]
    assert netlink.attributes(found)[3] == b"odd-length\0"
    assert found[netlink.locate(found, 4, 2)] == (10).to_bytes(4)
    assert found[netlink.locate(found, 4, 9)] == b""
