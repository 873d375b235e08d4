namespace Kdbus.Tests.AfBus;

public class FirstStepsTests : AfBusTest
{
    [Fact]
    public void Clients_OnceJoined_ReachEachOtherAndTheMaster()
    {
        var listener = Listen();
        var ((first, master), (second, _)) = (Admit(listener), Admit(listener));
        Send(first, second.LocalAddress, "unicast");
        Send(first, AfBusAddress.Multicast(0), "multicast");
        Send(first, AfBusAddress.Master, "for the master");
        master.Dispose();

        Assert.Equal(("unicast", "multicast"), (Receive(second).Text, Receive(second).Text));
        Assert.Equal("multicast", Receive(first).Text);
        Assert.Equal(Errno.ECONNRESET, Assert.Throws<BusException>(() => Receive(first)).Errno);
        Assert.True(Receive(first).Packet.IsEndOfStream);
        Assert.Equal((ulong)Environment.ProcessId, second.GetPeerMetadata().ProcessIds.Value.ProcessId);
    }

    [Fact]
    public async Task Send_WaitingForTheMaster_FollowsItsAddressToAClient()
    {
        var listener = Listen();
        var ((sender, master), (heir, heirsEnd)) = (Admit(listener), Admit(listener));
        var address = new AfBusAddress(1, 1);
        while (!sender.GetStatus().IsPeerQueueFull)
            Send(sender, AfBusAddress.Master, "filling");
        var waiting = sender.SendToAsync(address, "moved"u8.ToArray());
        sender.GetStatus();
        heirsEnd.AddAddress(address);

        await waiting;
        Assert.Equal(("moved", 11 * "filling".Length), (Receive(heir).Text, master.GetStatus().QueuedBytes));
    }
}
