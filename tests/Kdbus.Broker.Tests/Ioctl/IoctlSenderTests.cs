namespace Kdbus.Broker.Tests;

public sealed class IoctlSenderTests : IoctlTest
{
    [Fact]
    public void SenderAtConnect_OfAnIoctlClient_IsKnown()
    {
        BusConnection receiver = Native(Service, MetadataKinds.ProcessIds);
        Hello();
        Raw.Tell($"call {Service} 9 ping");

        using Message call = receiver.Next();

        Assert.Equal(
            new CredentialsAtConnect(
                CurrentProcess.EffectiveUserId, CurrentProcess.EffectiveGroupId, call.Metadata.ProcessIds.Value.ProcessId),
            call.GetSenderAtConnect());
    }
}
