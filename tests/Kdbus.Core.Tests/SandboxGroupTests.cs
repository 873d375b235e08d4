namespace Kdbus.Core.Tests;

/// <summary>Custom endpoints have accounts of their own, which must not multiply the limits of the user who makes them.</summary>
public sealed class SandboxGroupTests() : BusTest(new() { ConnectionsPerUser = 2, PoolBytesPerUser = 4 * Peer.DefaultPool })
{
    [Fact]
    public void Connections_OnManyEndpointsOfOneUser_AddUpAndLeaveTheUsersOwnAlone()
    {
        Peer[] owners = [CustomEndpoint("1000-a"), CustomEndpoint("1000-b"), CustomEndpoint("1000-c")];
        Peer first = Connect(node: "1000-a");
        Ok(Open(node: "1000-a").Hello());
        Assert.Equal(EMFILE, Open(node: "1000-a").Hello());
        Ok(Repeat(2, _ => Open(node: "1000-b").Hello()));

        Assert.Equal(EMFILE, Open(node: "1000-c").Hello());
        Ok(Open().Hello());

        // Removing an endpoint gives nothing back while its handles are open.
        owners[0].Close();
        Assert.Equal(EMFILE, Open(node: "1000-c").Hello());
        first.Close();
        Ok(Open(node: "1000-c").Hello());
    }

    [Fact]
    public void Pools_OnManyEndpointsOfOneUser_AddUp()
    {
        Errno HelloOn(string node)
        {
            CustomEndpoint(node);
            return Open(node: node).Hello(pool: 4 * Peer.DefaultPool);
        }

        Assert.Equal([None, None, ENOMEM], [HelloOn("1000-a"), HelloOn("1000-b"), HelloOn("1000-c")]);
    }
}
