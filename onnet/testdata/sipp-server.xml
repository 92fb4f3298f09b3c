<?xml version="1.0" encoding="UTF-8"?>
<!-- A standard server. Each of the client's five Call-IDs is a call, and takes one branch. -->
<scenario name="MCData server">
  <recv request="REGISTER" optional="true" next="register"><action>
    <ereg regexp="g.3gpp.mcdata.sds;" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="icsi-ref=.urn%3Aurn-7%3A3gpp-service" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv request="PUBLISH" optional="true" next="publish"><action>
    <ereg regexp="Event: (poc-settings|presence)" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="Expires: 4294967295" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv request="SUBSCRIBE" optional="true" next="subscribe"><action>
    <ereg regexp="Accept: application/pidf.xml" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="urn:uuid:[0-9a-f-]+" search_in="body" check_it="true" assign_to="client"/>
  </action></recv>
  <recv request="MESSAGE"><action>
    <ereg regexp="Accept-Contact: .;.g.3gpp.mcdata.sds;require;explicit" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="request-type>group-sds" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Warning: 399 sipp "217 too large"
    Content-Length: 0

  ]]></send>
  <send><![CDATA[
    MESSAGE sip:ada@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:mcdata-pf@fire.example>;tag=sipp
    To: <sip:ada@fire.example>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Content-Type: multipart/mixed;boundary=k3v9
    Content-Length: [len]

    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>group-sds</request-type>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:ada@fire.example</mcdataURI></mcdata-request-uri>
    <mcdata-calling-user-id type="Normal"><mcdataURI>sip:ben@fire.example</mcdataURI></mcdata-calling-user-id>
    <mcdata-calling-group-id type="Normal"><mcdataURI>sip:crew@fire.example</mcdataURI></mcdata-calling-group-id>
    <anyExt><emergency-ind>true</emergency-ind></anyExt>
    </mcdata-Params></mcdatainfo>
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-signalling
    Content-Transfer-Encoding: base64

    [signalling]
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-payload
    Content-Transfer-Encoding: base64

    [payload]
    --k3v9--
  ]]></send>
  <recv response="200" next="end"/>
  <label id="register"/>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    WWW-Authenticate: Digest realm="fire.example", nonce="47ebe028", qop="auth"
    Content-Length: 0

  ]]></send>
  <recv request="REGISTER"><action>
    <ereg regexp="Authorization: Digest .*47ebe028" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Expires: 600
    Content-Length: 0

  ]]></send>
  <label id="publish"/>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    SIP-ETag: e[call_number]
    Content-Length: 0

  ]]></send>
  <label id="subscribe"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send><![CDATA[
    NOTIFY sip:ada@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:mcdata-pf@fire.example>;tag=sipp
    To: <sip:ada@fire.example>
    Call-ID: [call_id]
    CSeq: 2 NOTIFY
    Event: presence
    Subscription-State: active
    Content-Type: application/pidf+xml
    Content-Length: [len]

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcdataPI10="urn:3gpp:ns:mcdataPresInfo:1.0" entity="sip:ada@fire.example">
    <tuple id="[$client]"><status>
    <mcdataPI10:affiliation group="sip:crew@fire.example" status="affiliated"/>
    </status></tuple></presence>
  ]]></send>
  <recv response="200"/>
  <label id="end"/>
  <nop/>
  <Reference variables="seen"/>
</scenario>
