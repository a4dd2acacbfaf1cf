"""What host 1 sends on port 179, as tshark understands it."""
from .lab import v4, v6
from .waiting import wait_for


class Capture:
    def __init__(self, lab):
        self.host = lab.host(1)
        self.file = self.host.folder / "bgp.pcap"
        with open(self.file, "wb") as output:
            self.process = self.host.spawn("dumpcap", "-i", "lan", "-f", "tcp port 179", "-w", "-", stdout=output)
        wait_for(lambda: "File:" in self.process.log.read_text())

    def sent(self, condition, field):
        ours = f"(ip.src == {v4(1)} || ipv6.src == {v6(1)}) && ({condition})"
        fields = self.host.run("tshark", "-n", "-r", self.file, "-Y", ours, "-T", "fields", "-e", field).stdout
        return fields.replace(",", " ").split()

    def message_types(self):
        return set(map(int, self.sent("bgp", "bgp.type")))

    def complaints(self):
        return self.sent('bgp && (_ws.malformed || _ws.expert.group == "Malformed" || _ws.expert.group == "Protocol")',
                         "frame.number")
